package trace

import (
	"strconv"
	"testing"
)

func TestEachShardHasOneAccount(t *testing.T) {
	const shards = 3 * linearSearch
	trace := New("id")
	for range 2 {
		for i := range shards {
			trace.Reading("d", shards+1).Add(Work{ID: strconv.Itoa(i), Rows: int64(i)})
		}
	}
	report := trace.Report()
	if len(report.Shards) != shards || report.Skipped != 1 {
		t.Fatalf("%d shards were asked, and %d skipped", len(report.Shards), report.Skipped)
	}
	for _, s := range report.Shards {
		if s.ID != strconv.Itoa(int(s.Rows/2)) {
			t.Errorf("shard %s gave %d rows", s.ID, s.Rows)
		}
	}
}

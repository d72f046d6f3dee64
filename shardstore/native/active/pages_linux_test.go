package active

import (
	"strings"
	"testing"

	"github.com/prometheus/procfs"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/badgerdir"
)

func TestPagesOfTablesAreGivenUp(t *testing.T) {
	const records = 30_000
	p := testPool(t, 1)
	s, changes := pooled(t, p, 0), many(records)
	for i := range changes {
		changes[i].Fields = []shardstore.Field{{Name: "text", Value: strings.Repeat("x", 1000)}}
	}
	must(t, s.Apply(changes))
	v := s.View()
	defer v.Close()
	must(t, s.acquire(t.Context())) // which keeps it open
	defer s.release()
	self, err := procfs.Self()
	must(t, err)
	mappings, err := self.ProcMaps()
	must(t, err)
	var tables int64
	for _, m := range mappings {
		if strings.HasPrefix(m.Pathname, s.path) && strings.HasSuffix(m.Pathname, ".sst") {
			tables += int64(m.EndAddr - m.StartAddr)
		}
	}
	p.Close() // so that only the test gives pages up
	for range 2 {
		if n, err := countAll(t.Context(), v); n != records || err != nil {
			t.Fatalf("got %d records, %v", n, err)
		}
		if before, after := badgerdir.ResidentBytes(), p.limitPages(0); tables == 0 || before-after < tables/2 {
			t.Fatalf("with %d bytes of tables, the resident bytes went from %d to %d", tables, before, after)
		}
	}
}

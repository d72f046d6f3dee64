package native

import (
	"testing"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

func TestStreamThatBeganElsewhereStaysOutOfTheCache(t *testing.T) {
	dir := write(t, synthetic(1, 100, 12))
	for given, want := range map[int]bool{0: true, streamFrom: false} {
		s, q := open(t, newKind(t, 0), dir), everything()
		q.Given = given
		n := must(shardstore.Drain(s.Scan(t.Context(), q)))
		if _, cached := s.kind.cache.GetIfPresent(cacheKey{s.number, address{0, block.TimesChunk}}); n != 100 || cached != want {
			t.Errorf("after %d records: got %d more, and cached is %v", given, n, cached)
		}
	}
}

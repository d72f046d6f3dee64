package parquet

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

var (
	seeds = flag.Int("seeds", 36, "how many random files to test")
	files = flag.String("files", "testdata/*.parquet", "the files that TestWrittenFiles reads")
)

// A random file has the records of an import, and answers as a slice of those does.
func TestRandomFiles(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(18, uint64(seed)))
			rows, queries := pick(rng, 1, 2, 3, 40, 300, 300, 1500), 40
			if seed%30 == 7 { // several batches, and parts by the page index
				rows, queries = 40_000, 12
			}
			path := randomFile(t, rng, rows)
			s := newSite(t, path, seed%3 == 0)
			want, err := imported(t, path, s.settings)
			if err != nil {
				t.Fatal(err)
			}
			shard, err := s.try(t)
			if errors.Is(err, shardstore.ErrOtherKind) && rows <= 2 { // its only ends may be null
				return
			} else if err != nil {
				t.Fatal(err)
			}
			if seed%2 == 0 {
				shard = s.open(t) // from the memory
			}
			if seed%4 < 2 {
				uncache(shard)
			}
			shardtest.RunQueries(t, shard, queries)
			expect(t, shard, want)
		})
	}
}

// The files in testdata are synthetic. DuckDB wrote them, from testdata/write.sql.
func TestWrittenFiles(t *testing.T) {
	paths, _ := filepath.Glob(*files)
	if len(paths) == 0 {
		t.Fatalf("nothing matches %s", *files)
	}
	for _, path := range paths {
		for _, remote := range []bool{false, true} {
			t.Run(fmt.Sprint(filepath.Base(path), remote), func(t *testing.T) {
				s := newSite(t, path, remote)
				want, err := imported(t, path, s.settings)
				if err != nil {
					t.Fatal(err)
				}
				if expect(t, s.open(t), want); len(want) > 0 {
					shardtest.RunQueries(t, s.open(t), 100)
				}
			})
		}
	}
}

package parquet

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"os"
	"testing"

	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

func TestSpoiledDownload(t *testing.T) {
	const rows = 20_000 // more than a first look reads
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	rng := rand.New(rand.NewPCG(5, 5))
	data, err := os.ReadFile(write(t, rows, []synthetic{micros("ts", func(row int) int { return row }), integers("n", func(int) int { return rng.Int() })}))
	must(err)
	testenv.IsolateAWS(t)
	server, opener := testenv.StartMinIO(t, "lake"), objstore.NewOpener(t.TempDir(), 1<<30)
	defer opener.Close()
	proxy := testenv.StartProxy(t, server.URL)
	store, err := opener.Open(objstore.Location{URL: "s3://lake", S3: objstore.S3{Endpoint: proxy.URL, AccessKeyID: testenv.MinIOKey, SecretAccessKey: testenv.MinIOSecret}}, "")
	must(err)
	open := func() *shard {
		listed, err := store.List(t.Context(), "")
		must(err)
		proxy.Inject(testenv.Every(100, testenv.Edit(func(_ http.Header, body []byte) []byte { return make([]byte, len(body)) })))
		opened, err := NewKind().OpenFiles(t.Context(), shardstore.Source{Files: store, Name: "a.parquet", Listed: listed, Remote: true})
		must(err)
		return opened.(*shard)
	}
	must(server.Put("lake/a.parquet", data))
	s := open()
	for range 2 {
		proxy.Inject(testenv.Every(100, testenv.Edit(func(_ http.Header, body []byte) []byte { return make([]byte, len(body)) })))
		if got, err := readAll(t.Context(), s, everything); err != nil || len(got) != rows {
			t.Fatalf("got %d records, %v", len(got), err)
		}
		must(s.dropCopies(t.Context())) // the footer comes first now
	}
	must(s.VerifyContent(t.Context()))
	must(server.Delete("lake/a.parquet"))
	if err := s.VerifyContent(t.Context()); !errors.Is(err, shardstore.ErrChanged) {
		t.Errorf("the check of a cached object that is gone gave %v", err)
	}
	data[1000]++
	must(server.Put("lake/a.parquet", data))
	if err := open().VerifyContent(t.Context()); !errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("the check of a damaged page gave %v", err)
	}
}

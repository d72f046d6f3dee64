package jsonproxy_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"testing/fstest"

	"github.com/timesplice/timesplice/api/internal/jsonproxy"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/httpstore"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

func Example() {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"events":[{"at":%s}]}`, r.FormValue("since"))
	}))
	defer service.Close()
	dir := must(os.MkdirTemp("", "example"))
	defer func() { _ = os.RemoveAll(dir) }()
	if err := os.CopyFS(filepath.Join(dir, "events"), fstest.MapFS{
		"dataset.yaml":   {Data: []byte("proxy: {from: since, to: until, format: unix, rows: events, time: at}")},
		"old.shard.yaml": {Data: []byte("kind: http\nend: 100\nurl: " + service.URL)},
		"new.shard.yaml": {Data: []byte("kind: http\nstart: 100\nurl: " + service.URL)},
	}); err != nil {
		log.Panic(err)
	}

	ctx := context.Background()
	r := must(router.Open(dir, router.Options{Kinds: []shardstore.Kind{httpstore.Kind{}}}))
	defer r.Close()
	reply := must(jsonproxy.Get(ctx, must(r.Dataset(ctx, "events")), jsonproxy.Request{Params: url.Values{"since": {"40"}}}))
	defer reply.Body.Close()
	fmt.Println(reply.Asked, string(must(io.ReadAll(reply.Body))))
	// Output: [old new] {"events":[{"at":40},{"at":100}]}
}

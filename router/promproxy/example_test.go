package promproxy_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)                               //nolint:errcheck // it is temporary
	check(os.Mkdir(filepath.Join(dir, "metrics"), 0o755)) // where blocks would be dropped

	r, err := router.Open(dir, router.Options{Kinds: []shardstore.Kind{tsdb.NewKind(0)}})
	check(err)
	defer r.Close()
	ctx := context.Background()
	dataset, err := r.Dataset(ctx, "metrics")
	check(err)

	engine, err := promproxy.New(promproxy.Options{Timeout: 30 * time.Second})
	check(err)
	request, err := engine.Begin(ctx, dataset, promproxy.RequestOptions{})
	check(err)
	defer request.Close()
	result, err := request.Query(promproxy.Query{Expr: `absent(up{job="node"})`, Start: time.Unix(60, 0)})
	check(err)
	defer result.Close()
	fmt.Println(result.Value, "from", len(request.Asked()), "shards")
	// Output: {job="node"} => 1 @[60000] from 0 shards
}

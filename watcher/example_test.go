package watcher_test

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/watcher"
)

func Example() {
	dir, err := os.MkdirTemp("", "trips")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	ctx, stop := context.WithCancel(context.Background())
	w := watcher.New(5*time.Second, hclog.NewNullLogger())
	w.Watch("trips", dir)
	w.Run(ctx, func(key string) {
		fmt.Println("scan of", key) // a new watch triggers the first scan
		w.Watch(key, dir)
		stop()
	})
	// Output: scan of trips
}

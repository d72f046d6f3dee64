package promserver_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/promserver"
)

func Example() {
	dir, _ := os.MkdirTemp("", "metrics")
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "eu.shard.yaml")
	_ = os.WriteFile(path, []byte("kind: prometheus\nurl: http://127.0.0.1:9090\nstart: now-15d\n"), 0o600)

	// Opening asks the server nothing.
	shard, err := promserver.NewKind(nil).Open(context.Background(), path)
	if err != nil {
		fmt.Println(err)
		return
	}
	defer shard.Close()
	fmt.Println(shard.Info().ID, shard.(shardstore.Live).Stated(time.Date(2024, 3, 16, 0, 0, 0, 0, time.UTC)))
	// Output: eu [2024-03-01T00:00:00Z, +inf)
}

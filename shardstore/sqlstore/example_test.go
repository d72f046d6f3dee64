package sqlstore_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	path := filepath.Join(dir, "2024-01.db")
	db, err := sql.Open("sqlite", path)
	check(err)
	defer db.Close()
	_, err = db.Exec(`CREATE TABLE trips (started_at, ended_at, km);
		INSERT INTO trips VALUES ('2024-01-05 08:00:00', '2024-01-05 08:20:00', 3.5)`)
	check(err)

	ctx := context.Background()
	shard, err := sqlstore.NewKind(nil).Open(ctx, path)
	check(err)
	defer shard.Close()
	n, err := shard.(shardstore.Reader).Count(ctx, shardstore.Overlapping(span.All()))
	fmt.Println(n, err, shard.Info().Reach, shard.Info().Fields)
	// Output: 1 <nil> [2024-01-05T08:00:00Z, 2024-01-05T08:20:00Z) [km]
}

package peer_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"os"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/peer"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "peer")
	check(err)
	defer func() { _ = os.RemoveAll(dir) }()
	other, err := router.Open(dir, router.Options{})
	check(err)
	defer other.Close()
	check(other.Write(ctx, "trips", []shardstore.Record{{ID: "a", Start: 1, End: 5}, {ID: "b", Start: 7, End: 9}}))
	server := httptest.NewServer(api.New(other, api.Options{}))
	defer server.Close()

	// A router with peer.NewKind among its kinds does this for each descriptor.
	group, err := peer.NewGroup("other", server.URL, "", "trips")
	check(err)
	defer group.Close()
	roster, err := group.Roster(ctx, "")
	check(err)
	for _, m := range roster.Members {
		n, err := m.Shard.(shardstore.Reader).Count(ctx, shardstore.Overlapping(span.At(3)))
		fmt.Println(m.State, n, err)
	}
	// Output: active 1 <nil>
}

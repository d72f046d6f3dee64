package cluster

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/timesplice/timesplice/internal/format/nodewire"
)

func TestDatasetsShareTheConnectionsToANode(t *testing.T) {
	const datasets = 300
	var mu sync.Mutex
	connections, paths := map[string]bool{}, map[string]bool{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		connections[r.RemoteAddr], paths[r.URL.Path] = true, true
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	defer server.Close()
	c := New(Options{})
	var asking sync.WaitGroup
	for i := range datasets {
		p, err := c.links.dataset(server.URL, fmt.Sprint("d", i))
		if err != nil {
			t.Fatal(err)
		}
		asking.Go(func() { _, _ = p.Roster(t.Context(), "") }) // only the requests count
	}
	asking.Wait()
	// The transport may finish a dial for a request that has found another connection.
	if len(paths) != datasets || len(connections) > datasets/3 {
		t.Errorf("%d of %d datasets were asked for, over %d connections", len(paths), datasets, len(connections))
	}
}

func TestReadsOfACopyReuseTheirConnection(t *testing.T) {
	var mu sync.Mutex
	connections := map[string]bool{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		connections[r.RemoteAddr] = true
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"version":"1","pieces":[{"id":"s","name":"s","origin":"o","range":[0,1]}]}`)
	}))
	defer server.Close()
	c := New(Options{})
	c.state = loadState(t.TempDir(), "self", c.log)
	c.state.apply([]event{{Key: "nodes/b/url", Value: []byte(server.URL), revision: 1}}, 1, true)
	f := failover{standby: &standby{node: &node{c: c}}, copy: &piece{Piece: nodewire.Piece{ID: "s"}}}
	const reads = 20
	for range reads {
		if _, err := f.open(t.Context(), "b"); err != nil {
			t.Fatal(err)
		}
	}
	// A request may start before the last one's connection is back in the pool.
	if len(connections) > reads/2 {
		t.Errorf("%d reads took %d connections", reads, len(connections))
	}
}

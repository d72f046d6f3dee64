package api_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router"
)

// join starts a node whose dataset has two replicas, and waits until it is ready.
func join(t *testing.T, etcd *testenv.Etcd) (f *fixture, id string, stop func()) {
	f = &fixture{TB: t, dir: t.TempDir(), Server: httptest.NewUnstartedServer(nil)}
	f.put("d/dataset.yaml", "replicas: 2")
	node := cluster.New(cluster.Options{Etcd: []string{etcd.URL}, Advertise: "http://" + f.Listener.Addr().String()})
	var err error
	if f.router, err = router.Open(f.dir, router.Options{Cluster: node}); err == nil {
		err = node.Start(f.dir, f.router)
	}
	if err != nil {
		t.Fatal(err)
	}
	f.Config.Handler = api.New(f.router, api.Options{})
	f.Start()
	stop = sync.OnceFunc(func() {
		f.Close()
		if err := node.Close(); err != nil {
			t.Error(err)
		}
		f.close()
	})
	t.Cleanup(stop)
	f.await("the node to join", func(int, int64) bool { return f.do("GET /readyz", "").status == http.StatusOK })
	return f, node.ID(), stop
}

// The fixture holds each of these replies to the OpenAPI document. What a cluster does
// is tested with the command.
func TestOpenAPIDescribesTheCluster(t *testing.T) {
	const nodes = "/v1/cluster/nodes"
	etcd := testenv.StartEtcd(t)
	a, idA, _ := join(t, etcd)
	b, idB, stopB := join(t, etcd)
	awaitNode := func(id string, holds func(wire.Node) bool) {
		t.Helper()
		a.await("node "+id, func(int, int64) bool {
			return slices.ContainsFunc(get[wire.Cluster](a, nodes).Nodes, func(n wire.Node) bool { return n.ID == id && holds(n) })
		})
	}
	shard := b.fill(8)[0].ID
	awaitNode(idA, func(n wire.Node) bool { return n.State == wire.NodeLive && n.Copies == 4 })
	b.ok("GET "+nodes+"/"+idB+"/own"+base+"/held", "")
	b.ok("GET "+nodes+"/"+idB+"/known", "")
	b.ok("GET "+nodes+"/"+idB+"/files/"+shard+"?dataset=d", "")
	a.ok(fmt.Sprintf("GET %s/%s/copies/v1/datasets/%s/held", nodes, idA, shard), "")
	a.refused(a.do("GET "+nodes+"/"+idB+"/own"+base+"/held", ""), http.StatusServiceUnavailable, "unavailable", idA)
	a.refused(a.do("GET "+nodes+"/"+idA+"/files/none?dataset=d", ""), http.StatusNotFound, "not_found", "no shard")
	a.refused(a.do("DELETE "+nodes+"/"+idB, ""), http.StatusConflict, "conflict", "is live")
	a.refused(a.do("DELETE "+nodes+"/none", ""), http.StatusNotFound, "not_found", "no node")

	stopB()
	awaitNode(idB, func(n wire.Node) bool { return n.State == wire.NodeDown })
	a.ok("DELETE "+nodes+"/"+idB, "")
	awaitNode(idB, func(n wire.Node) bool { return n.State == wire.NodeRemoved && n.Shards == 4 })
	a.ok("DELETE "+nodes+"/"+idB+"?with_copies=true", "")

	etcd.Stop()
	awaitNode(idA, func(n wire.Node) bool { return n.State == wire.NodeUnknown })
}

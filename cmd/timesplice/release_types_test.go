package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/peer"
)

// syntheticFares returns 300 synthetic records within 10 days from firstDay. Their values compare
// differently by type than as text.
func syntheticFares(prefix string, firstDay int) string {
	var text strings.Builder
	for i := range 300 {
		fmt.Fprintf(&text, `{"id":"%s-%d","start":%d,"fare":%q,"paid":%s,"zone":"z%d"}`+"\n", prefix, i, on(firstDay)+int64(i)*day/30,
			[]string{"9,5", "120,5", "1.300,25", "NA", "7"}[i%5], []string{`"t"`, "1", "true", "0"}[i%4], i%3)
	}
	return text.String()
}

// sameFares compares the reads with conditions that two servers answer for a range.
func sameFares(t *testing.T, got, want *process, within string) {
	t.Helper()
	for _, where := range []string{"fare>50", "fare>=7", "fare!=7", "paid=true", "zone=z1"} {
		for route, key := range map[string]string{"/count": "count", "/records": "records"} {
			call := datasetCall{http.MethodGet, route + within + "&where=" + url.QueryEscape(where), ""}
			if a, b := call.send(t, got)[key], call.send(t, want)[key]; b == nil || !reflect.DeepEqual(a, b) {
				t.Errorf("%v:\n got %.600s\nwant %.600s", call, fmt.Sprint(a), fmt.Sprint(b))
			}
		}
	}
}

// unsplitFares returns a server of each version that holds the records alone.
func unsplitFares(t *testing.T, release binary, records string) (old, current *process) {
	old, current = release.serve(t, t.TempDir()), currentBinary.serve(t, t.TempDir())
	sendAll(t, []datasetCall{{http.MethodPost, "/records", records}}, old, current)
	return old, current
}

// Each node answers as its own version does without peers: the release compares text, and the current one types.
func TestReleaseAndCurrentPeersKeepTheirConditions(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		dirs, records := []string{t.TempDir(), t.TempDir()}, []string{syntheticFares("old", 0), syntheticFares("new", 5)}
		nodes := []*process{release.serve(t, dirs[0]), currentBinary.serve(t, dirs[1])}
		third := t.TempDir()
		for i, node := range nodes {
			datasetCall{http.MethodPost, "/import?shards=2", records[i]}.send(t, node)
			descriptor := fstest.MapFS{fmt.Sprint("d/", i, ".shard.yaml"): {Data: []byte("kind: peer\nurl: " + node.url + "\n")}}
			writeFiles(t, third, descriptor)
		}
		for i, dir := range dirs {
			writeFiles(t, dir, fstest.MapFS{"d/other.shard.yaml": {Data: []byte("kind: peer\nurl: " + nodes[1-i].url + "\n")}})
		}
		old, current := unsplitFares(t, release, records[0]+records[1])
		for i, want := range []*process{old, current} {
			if !eventually(func() bool { return get[struct{ Count int }](t, nodes[i], "/v1/datasets/d/count").Count == 600 }) {
				t.Fatalf("%s doesn't read its peer", nodes[i].cmd.Path)
			}
			sameFares(t, nodes[i], want, days(0, 20))
		}
		if n := (datasetCall{http.MethodGet, "/count?where=fare%3E50", ""}).send(t, nodes[1])["count"]; n != json.Number("240") {
			t.Errorf("%v fares are over 50, want 240", n)
		}
		testTreeOverPeers(t, third)
	})
}

// testTreeOverPeers opens a data directory whose peers hold two sets of [syntheticFares].
func testTreeOverPeers(t *testing.T, dir string) {
	r, err := router.Open(dir, router.Options{Kinds: []shardstore.Kind{peer.NewKind(nil)}})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	d, err := r.Dataset(t.Context(), "d")
	if err != nil {
		t.Fatal(err)
	}
	table, err := d.Table(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer table.Close()
	fare, zone := table.Column("fare"), table.Column("zone")
	thousand, _ := fare.Constant("1000")
	s := router.Selection{Columns: []*expr.Column{zone}, Where: expr.And(
		expr.Or(fare.Test(expr.Gt, thousand), fare.Test(expr.IsNull)), table.Column("start").Test(expr.Ge, expr.TimeValue(span.Time(on(5))*1e6)))}
	count, _, countErr := table.Count(t.Context(), s)
	rows, err := table.Select(t.Context(), s)
	if err != nil {
		t.Fatal(err)
	}
	const want = (150 + 300) * 2 / 5
	if n, err := shardstore.Drain(rows); n != want || count != want || err != nil || countErr != nil {
		t.Errorf("%s selects %d, %v, and counts %d, %v, want %d", s.Where, n, err, count, countErr, want)
	}
}

// A current node reads the shards of a node that is down from copies, whichever versions the owner and the holder have.
func TestReleaseAndCurrentCopiesAnswerByType(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		const shards = 12 // enough that each of two other nodes very likely holds a copy
		records := syntheticFares("a", 0)
		old, current := unsplitFares(t, release, records)
		for name, owner := range map[string]binary{"release": release, "current": currentBinary} {
			t.Run(name, func(t *testing.T) {
				etcd := testenv.StartEtcd(t)
				var nodes []*process
				for _, b := range []binary{owner, release, currentBinary} {
					dir, address := t.TempDir(), testenv.UnusedAddress(t)
					writeFiles(t, dir, fstest.MapFS{"d/dataset.yaml": {Data: []byte("replicas: 2\n")}})
					nodes = append(nodes, serve(t, exec.Command(string(b), "serve", "--data", dir, "--listen", address,
						"--etcd", etcd.URL, "--advertise", "http://"+address)))
				}
				datasetCall{http.MethodPost, fmt.Sprint("/import?shards=", shards), records}.send(t, nodes[0])
				if !eventually(func() bool {
					copies := 0
					for _, node := range get[struct{ Nodes []struct{ Copies int } }](t, nodes[2], "/v1/cluster/nodes").Nodes {
						copies += node.Copies
					}
					return copies >= shards
				}) {
					t.Fatal("the shards aren't copied")
				}
				_ = nodes[0].stop(syscall.SIGKILL) // it reports the signal
				sameFares(t, nodes[1], old, days(0, 9))
				sameFares(t, nodes[2], current, days(0, 9))
			})
		}
	})
}

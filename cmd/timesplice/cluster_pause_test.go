//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

const countOfD = "/v1/datasets/d/count"

func instantOn(name string, date int) entry {
	return entry{fmt.Sprint(name, "-", date), on(date), on(date) + 1, "synthetic"}
}

// sealedFrom has a node hold only the time from a day on, and waits until another knows that.
func (r *rig) sealedFrom(date int, m, by *member) {
	r.post(m, instantOn(m.name, date))
	r.seal(m)
	r.await(m.name+" advertised its sealed shard", func() bool { return r.listed(by, m).Shards == 2 })
}

// drop puts a sealed shard of another origin into a node's dataset, and waits until the node has found it.
func (r *rig) drop(m *member, e entry) {
	dir := r.TempDir()
	file := filepath.Join(dir, "synthetic.jsonl")
	r.must(os.WriteFile(file, []byte(lines(e)), 0o666))
	timesplice(r.T, "import", "d", file, "--data", dir)
	timesplice(r.T, "seal", "d", "--data", dir)
	shards, _ := filepath.Glob(filepath.Join(dir, "d", "2*"))
	if len(shards) != 1 {
		r.Fatalf("the import has made %v", shards)
	}
	name := filepath.Base(shards[0])
	r.must(os.Rename(shards[0], filepath.Join(m.dir, "d", name)))
	r.await(m.name+" found the shard", func() bool {
		ledger, _ := os.ReadFile(filepath.Join(m.dir, "d", ".served.json"))
		return strings.Contains(string(ledger), name)
	})
}

func TestClusterWriteThatAPausedNodeHasNotHeardOf(t *testing.T) {
	r := newRig(t)
	a, b := r.addLinked("a", "--lease", "30s"), r.addLinked("b", "--lease", "30s")
	r.sealedFrom(10, a, b)
	r.post(b, instantOn("b", 5))
	r.whole(5, 6, b)

	b.toEtcd.pause()
	r.post(a, instantOn("a", 5))
	r.expect(a, http.MethodPost, "/v1/datasets/other/records", lines(instantOn("a", 5)), http.StatusOK)
	r.expect(b, http.MethodGet, "/v1/datasets", "", http.StatusOK, `"other"`)
	r.expect(a, http.MethodPost, "/v1/datasets/third/records", lines(instantOn("a", 5)), http.StatusOK)
	a.kill()
	r.failing(5, 6, a, "etcd can't be reached", b)
	r.expect(b, http.MethodGet, countOfD+days(5, 6)+"&partial=true", "", http.StatusOK, `"count":1`, `"missing"`, a.id)
	r.expect(b, http.MethodGet, "/v1/datasets", "", http.StatusServiceUnavailable, a.id)
	r.expect(b, http.MethodGet, "/v1/datasets/third/count", "", http.StatusServiceUnavailable, a.id)

	b.toEtcd.resume()
	r.awaitState(b, b, wire.NodeLive)
	r.failing(5, 6, a, "", b)
	r.whole(0, 5, b)
}

func TestClusterServesNoShardBeforeItIsAdvertised(t *testing.T) {
	r := newRig(t)
	a, b := r.addLinked("a"), r.addLinked("b")
	r.sealedFrom(10, a, b)

	a.toEtcd.pause()
	dropped := instantOn("dropped", 5)
	r.drop(a, dropped)
	r.awaitState(a, a, wire.NodeUnknown)
	r.expect(a, http.MethodGet, countOfD+days(5, 6), "", http.StatusServiceUnavailable, "new time", "etcd can't be reached")
	r.expect(a, http.MethodGet, countOfD+"?partial=true", "", http.StatusOK, `"missing"`, "new time")
	r.failing(5, 6, a, "new time", b)
	r.whole(10, 11, a, b)

	a.toEtcd.resume()
	r.awaitState(a, a, wire.NodeLive)
	r.model[dropped.ID] = dropped
	r.whole(0, 30, a, b)

	// However soon after serving a shard its node dies, the others miss it.
	r.drop(a, instantOn("dropped", 3))
	r.await("a served the shard", func() bool { return get[wire.Count](t, a.process, countOfD+days(3, 4)).Count == 1 })
	a.kill()
	r.failing(3, 4, a, "", b)
}

func TestClusterJoinThatAPausedNodeHasNotHeardOf(t *testing.T) {
	r := newRig(t)
	a, b := r.addLinked("a"), r.addLinked("b")
	r.post(b, instantOn("b", 1))
	r.whole(0, 30, a, b)

	b.toEtcd.pause()
	r.awaitState(a, b, wire.NodeDown)
	r.whole(0, 30, a, b)
	c := r.add("c", "")
	r.post(c, instantOn("c", 1))
	r.expect(b, http.MethodGet, countOfD, "", http.StatusBadGateway, "knows of a new node", c.id)
	r.expect(b, http.MethodGet, countOfD+"?partial=true", "", http.StatusOK, `"count":1`, `"missing"`, "unknown nodes")
	b.toEtcd.resume()
	r.awaitState(b, c, wire.NodeLive)
	c.kill()

	// With every member cut off, none could tell the others of a new node, so it waits.
	a.toEtcd.pause()
	b.toEtcd.pause()
	d := &member{name: "d", dir: t.TempDir(), address: testenv.UnusedAddress(t)}
	d.process = &process{cmd: r.command(d), url: "http://" + d.address}
	r.must(d.cmd.Start())
	defer d.kill()
	r.await("d was the only live node", func() bool {
		_, reply, _ := d.call(http.MethodGet, "/v1/cluster/nodes", "")
		return strings.Count(string(reply), wire.NodeDown) == 3
	})
	r.expect(d, http.MethodPost, "/v1/datasets/d/records", lines(instantOn("d", 1)), http.StatusServiceUnavailable, "one must come back")
	a.toEtcd.resume()
	r.await("d joined", func() bool {
		status, _, _ := d.call(http.MethodGet, "/readyz", "")
		return status == http.StatusOK
	})
}

// Links pause, nodes die and join, and each write is in time that is new to its node.
// A count is then the model's, or says why it may not be.
func TestClusterWithLinksThatPause(t *testing.T) {
	for seed := range uint64(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := newRig(t)
			r.random = rand.New(rand.NewPCG(seed, 14))
			runWithPauses(r)
		})
	}
}

func runWithPauses(r *rig) {
	const rounds = 5
	var nodes []*member
	add := func() {
		m := r.addLinked(fmt.Sprint("n", len(nodes)), "--lease", "2s")
		nodes = append(nodes, m)
		r.sealedFrom(rounds+1, m, m)
	}
	for range 3 {
		add()
	}
	pick := func() *member { return nodes[r.random.IntN(len(nodes))] }
	answered, refused := 0, 0
	for date := rounds; date > 0; date-- {
		cut, writer, slow := pick(), pick(), pick()
		cut.toEtcd.pause()
		if r.random.IntN(3) == 0 {
			add() // which waits for the lease of the node that is cut off
		}
		if r.random.IntN(3) == 0 {
			pick().toEtcd.pause()
		}
		for _, m := range []*member{writer, nodes[len(nodes)-1]} {
			e := instantOn(m.name, date)
			switch status, reply, err := m.call(http.MethodPost, "/v1/datasets/d/records", lines(e)); status {
			case http.StatusOK:
				r.model[e.ID] = e
			case http.StatusServiceUnavailable:
			default:
				r.Fatalf("a write to %s gives %d %s, %v", m.name, status, reply, err)
			}
		}
		var dead *member
		switch r.random.IntN(3) {
		case 0:
			dead = writer
			dead.kill()
		case 1:
			slow = writer
		}
		// The pause outlasts the wait for a node's list of shards in most rounds.
		slow.fromNodes.pause()
		resuming := time.AfterFunc(time.Duration(r.random.IntN(6000))*time.Millisecond, slow.fromNodes.resume)

		whole := r.countEverywhere(nodes, dead, date)
		answered, refused = answered+whole[true], refused+whole[false]

		resuming.Stop()
		for _, m := range nodes {
			m.toEtcd.resume()
			m.fromNodes.resume()
		}
		if dead != nil {
			r.start(dead)
		}
		for _, m := range nodes {
			r.awaitState(m, m, wire.NodeLive)
		}
		r.whole(0, rounds+2, nodes...)
	}
	if answered == 0 || refused == 0 {
		r.Errorf("during the pauses, %d counts were whole and %d weren't", answered, refused)
	}
}

// countEverywhere checks the counts of a day on all nodes at once, and returns how many were whole and how many weren't.
func (r *rig) countEverywhere(nodes []*member, dead *member, date int) map[bool]int {
	var want int64
	for _, e := range r.model {
		if e.Start == on(date) {
			want++
		}
	}
	var asking sync.WaitGroup
	var mu sync.Mutex
	tally := map[bool]int{}
	for _, m := range nodes {
		for _, partial := range []bool{false, true} {
			if m == dead {
				continue
			}
			asking.Go(func() {
				status, reply, err := m.call(http.MethodGet, fmt.Sprint(countOfD, days(date, date+1), "&partial=", partial), "")
				var got wire.Count
				_ = json.Unmarshal(reply, &got) // a failure has no count
				whole := status == http.StatusOK && len(got.Missing) == 0
				switch {
				case whole && got.Count == want:
				case !whole && partial && status == http.StatusOK && got.Count <= want:
				case !partial && status == http.StatusBadGateway && strings.Contains(string(reply), "node"):
				default:
					r.Errorf("on %s, day %d with partial=%t gives %d %s, %v; the model has %d", m.name, date, partial, status, reply, err, want)
				}
				mu.Lock()
				defer mu.Unlock()
				tally[whole]++
			})
		}
	}
	asking.Wait()
	return tally
}

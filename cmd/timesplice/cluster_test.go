//go:build unix

package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

func TestClusterMembers(t *testing.T) {
	r := newRig(t)
	a, b, c := r.add("a", ""), r.add("b", ""), r.add("c", "")

	r.fill(a, 1, 1, 1) // the first record of a new dataset
	r.whole(0, 30, b)
	r.expect(c, http.MethodGet, "/v1/datasets", "", http.StatusOK, `"d"`)
	for date := 2; date < 5; date++ {
		for _, m := range []*member{a, b} {
			r.fill(m, date, 50, 1)
			r.whole(0, 30, a, b, c)
			r.seal(m)
		}
	}
	old := r.model["a-2-0"]
	r.expect(b, http.MethodDelete, fmt.Sprintf("/v1/datasets/d/records/%s?start=%d", old.ID, old.Start), "", http.StatusConflict)
	old.Text = "replaced"
	r.post(a, old)
	r.whole(0, 30, a, b, c)

	// The stream is too long to be on its way already.
	r.fill(c, 20, 3000, 10_000)
	r.seal(c)
	r.await("c advertised its sealed shard", func() bool { return r.listed(a, c).Shards == 2 })
	r.post(c, entry{"c-early", on(15), on(15) + 1, "before all of its shards"})
	if n, err := r.read(a, 0, 30, c.kill); err == nil {
		t.Fatalf("a stream of %d records outlived the only node that had them", n)
	}
	withoutC := func(nodes ...*member) {
		t.Helper()
		r.failing(15, 16, c, "", nodes...)
		r.failing(20, 21, c, "", nodes...)
		r.whole(0, 15, nodes...)
	}
	withoutC(a, b)
	r.awaitState(a, c, wire.NodeDown)
	withoutC(a, b)

	r.etcd.Stop()
	a.kill()
	r.start(a)
	r.awaitState(b, a, wire.NodeUnknown)
	r.fill(a, 6, 10, 1)
	r.failing(0, 15, c, "etcd can't be reached", a, b) // c may have come back and written there
	r.expect(a, http.MethodPost, "/v1/datasets/other/records", lines(old), http.StatusServiceUnavailable, "etcd can't be reached")
	r.start(c)
	r.whole(0, 16, a, b, c)

	r.etcd.Start()
	r.awaitState(a, c, wire.NodeLive)
	r.awaitState(b, c, wire.NodeLive)
	r.expect(a, http.MethodDelete, "/v1/cluster/nodes/"+c.id, "", http.StatusConflict, "is live")
	r.expect(a, http.MethodDelete, "/v1/cluster/nodes/nobody", "", http.StatusNotFound)

	// A new node at a dead one's address doesn't pass for it.
	c.kill()
	d := &member{name: "d", dir: t.TempDir(), address: c.address}
	r.start(d)
	r.fill(d, 7, 1, 1)
	withoutC(a, b, d)

	r.awaitState(a, c, wire.NodeDown)
	if lost := timesplice(t, "nodes", "--data", a.dir, "--remove", c.id); !strings.Contains(lost, c.id) {
		t.Errorf("the removal lists as lost: %s", lost)
	}
	r.forget(func(e entry) bool { return strings.HasPrefix(e.ID, "c-") })
	r.whole(0, 30, a, b, d)
	if table := timesplice(t, "nodes", "--server", b.url); strings.Contains(table, c.id) || strings.Count(table, wire.NodeLive) != 3 {
		t.Errorf("the nodes are:\n%s", table)
	}

	for words, args := range map[string][]string{
		"belongs to a cluster": {"seal", "d", "--data", c.dir},
		"has been removed":     r.command(&member{dir: c.dir, address: testenv.UnusedAddress(t)}).Args[1:],
	} {
		if out, err := exec.Command("timesplice", args...).CombinedOutput(); err == nil || !strings.Contains(string(out), words) {
			t.Errorf("timesplice %s: %v\n%s", args[0], err, out)
		}
	}
}

// An entry that one node can't read fails the reads of its time on the others, also when that node is down.
func TestClusterUnreadEntry(t *testing.T) {
	r := newRig(t)
	a := r.add("a", "")
	b := r.addWithFile("b", "old.shard.yaml", fmt.Sprintf("kind: postgres\nstart: %d\nulr: mistyped\n", on(2)))
	r.fill(a, 1, 10, 1)
	r.failing(2, 3, b, "old.shard.yaml", a)
	r.failing(2, 3, b, "unknown key ulr", a)
	r.expect(a, http.MethodGet, "/v1/datasets/d/count?partial=true", "", http.StatusOK, `"count":10`, `"missing":[{"shard":"old.shard.yaml@`)
	r.whole(1, 2, a, b)

	b.kill()
	r.awaitState(a, b, wire.NodeDown)
	r.failing(2, 3, b, "old.shard.yaml", a)
	r.whole(1, 2, a)

	r.must(os.Remove(filepath.Join(b.dir, "d", "old.shard.yaml")))
	r.start(b)
	r.whole(0, 30, a, b)
}

// The adverts have the labels, so they prune and excuse the shards of a node that is down, even after a restart.
func TestClusterRegionsAndReplicas(t *testing.T) {
	r := newRig(t)
	up := []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "up"), 0, 60_000, 1, 1, 1)}
	add := func(name string, regions ...string) *member {
		m := &member{name: name, dir: t.TempDir(), address: testenv.UnusedAddress(t)}
		r.configure(m, "replica_labels: [replica]")
		for _, region := range regions {
			server := promtest.Prometheus(t, promtest.Options{Series: up, ExternalLabels: map[string]string{"cluster": region, "replica": name}})
			writeFiles(t, m.dir, fstest.MapFS{"d/" + region + ".shard.yaml": {Data: []byte(server.Descriptor())}})
		}
		r.start(m)
		return m
	}
	a, b := add("a", "eu"), add("b", "eu", "us")
	const query = "/prometheus/d/api/v1/query?time=120&query="
	for _, m := range []*member{a, b} {
		r.expect(m, http.MethodGet, query+"count(up)", "", http.StatusOK, `[120,"2"]`)
	}

	b.kill()
	a.kill()
	r.start(a)
	r.expect(a, http.MethodGet, query+url.QueryEscape(`count(up{cluster="eu"})`), "", http.StatusOK, `[120,"1"]`, "the rest of its replica group")
	r.expect(a, http.MethodGet, query+"count(up)", "", http.StatusServiceUnavailable, "us.shard.yaml")
}

// A copy that its node's death has cut short is named until that node is removed.
func TestClusterArrivingEntry(t *testing.T) {
	r := newRig(t)
	a, b := r.add("a", ""), r.addWithFile("b", "new.db", "")
	r.fill(a, 1, 10, 1)
	count := "/v1/datasets/d/count" + days(1, 2)
	r.expect(a, http.MethodGet, count, "", http.StatusOK, `"count":10`, "new.db is still arriving")

	b.kill()
	r.awaitState(a, b, wire.NodeDown)
	r.expect(a, http.MethodGet, count, "", http.StatusOK, `"count":10`, "new.db is still arriving")

	r.expect(a, http.MethodDelete, "/v1/cluster/nodes/"+b.id, "", http.StatusOK)
	r.await("the notice was gone", func() bool { return len(get[wire.Count](t, a.process, count).Notices) == 0 })
}

func TestClusterReplicas(t *testing.T) {
	r := newRig(t)
	const settings = "replicas: 2\ncompaction: false\n"
	a, b, c := r.add("a", settings), r.add("b", ""), r.add("c", "")

	// Each shard ends a minute before its day does, and one record crosses them all.
	r.post(a, entry{"a-long", on(1), on(5) + 1, "crossing"})
	for date := 1; date <= 4; date++ {
		r.fill(a, date, 50+1500*(date/4), 1+20_000*(date/4))
		r.post(a, entry{fmt.Sprint("a-last-", date), on(date+1) - 60, on(date+1) - 59, ""})
		r.seal(a)
	}
	r.awaitCopies(a, 5, 4, b, c)

	if n, err := r.read(b, 0, 5, a.kill); err != nil {
		t.Fatalf("the stream broke off after %d records: %v", n, err)
	}
	r.whole(0, 4, b, c)
	r.failing(5, 6, a, ".active", b, c) // the active shard has no copy
	r.awaitCopies(a, 5, 8, b, c)
	r.start(a)
	r.awaitCopies(a, 5, 4, b, c)

	// No deleted record comes back from a copy, however soon the owner dies.
	remove := func(id string, status int, words ...string) {
		t.Helper()
		r.expect(a, http.MethodDelete, fmt.Sprintf("/v1/datasets/d/records/%s?start=%d", id, r.model[id].Start), "", status, words...)
	}
	remove("a-2-0", http.StatusNoContent)
	delete(r.model, "a-2-0")
	a.kill()
	r.failing(2, 3, a, "may lack recent changes", b, c)
	r.whole(1, 2, b, c)
	r.whole(3, 4, b, c)

	// Without etcd, no copy is vouched for, and none can be marked.
	r.etcd.Stop()
	r.awaitState(b, a, wire.NodeUnknown)
	r.awaitState(c, a, wire.NodeUnknown)
	r.failing(1, 2, a, "etcd can't be reached", b, c)
	r.start(a)
	remove("a-1-0", http.StatusServiceUnavailable, "marked stale", "etcd can't be reached")
	r.expect(a, http.MethodPost, "/v1/datasets/d/import", lines(entry{"new", on(1) + 5, on(1) + 6, ""}), http.StatusServiceUnavailable, "marked stale")
	remove("a-2-1", http.StatusNoContent) // its shard is marked already
	delete(r.model, "a-2-1")
	r.post(a, entry{"a-active", on(6), on(6) + 1, ""})
	r.whole(0, 4, a, b, c)

	// Superseded and expired shards lose their copies.
	r.etcd.Start()
	r.seal(a)
	r.awaitState(b, a, wire.NodeLive)
	r.awaitCopies(a, 6, 5, b, c)
	r.configure(a, settings+fmt.Sprintf("retention: {age: %ds}\n", time.Now().Unix()-on(2)-day/2))
	r.forget(func(e entry) bool { return e.End < on(2)-60 })
	r.awaitCopies(a, 5, 4, b, c)

	// What was copied outlives the owner's removal, and moves on when a holder is lost.
	d := r.add("d", "")
	a.kill()
	r.awaitState(b, a, wire.NodeDown)
	r.expect(b, http.MethodDelete, "/v1/cluster/nodes/"+a.id, "", http.StatusOK, `"kept":4`)
	r.awaitCopies(a, 4, 8, b, c, d)
	b.kill()
	r.whole(0, 4, c, d)
	r.awaitCopies(a, 4, 8, c, d)
	r.whole(0, 30, d)

	r.expect(c, http.MethodDelete, "/v1/cluster/nodes/"+a.id+"?with_copies=true", "", http.StatusOK, `"kept":0`)
	r.awaitCopies(a, 0, 0, c, d)
	clear(r.model)
	r.whole(0, 30, c, d)
}

// Records are replaced while their shards roll over and are copied, and the owner
// dies just after a write. Each day is then whole or fails.
func TestClusterChangesDuringRollovers(t *testing.T) {
	r := newRig(t)
	a, b := r.add("a", "replicas: 2\ncompaction: false\n", "--shard-records", "100"), r.add("b", "")
	settle := func() {
		t.Helper()
		shards := len(get[wire.Listing](t, a.process, "/v1/datasets/d/shards").Shards)
		r.awaitCopies(a, shards, shards-1, b)
	}
	answered := 0
	for date := 1; date <= 24; date++ {
		r.fill(a, date, 110, 1)
		for i := range r.random.IntN(4) {
			e := r.model[fmt.Sprintf("a-%d-%d", max(1, date-r.random.IntN(3)), i)]
			e.Text = fmt.Sprint("replaced on day ", date)
			r.post(a, e)
		}
		if date%8 != 0 {
			continue
		}
		a.kill()
		for from := 1; from <= date; from++ {
			if status, _, _ := b.call(http.MethodGet, "/v1/datasets/d/count"+days(from, from+1), ""); status == http.StatusOK {
				r.whole(from, from+1, b)
				answered++
			} else {
				r.failing(from, from+1, a, "", b)
			}
		}
		r.start(a)
		r.whole(0, 30, b)
		r.seal(a)
		settle()
	}
	if answered == 0 {
		t.Error("no day was read from copies")
	}

	// A damaged copy is fetched again.
	tables, _ := filepath.Glob(filepath.Join(b.dir, ".cluster", "copies", "*", "shard", "*.sst"))
	for _, table := range tables {
		r.must(os.Truncate(table, 1))
	}
	r.await("the copies were mended", func() bool {
		return len(tables) > 0 && !slices.ContainsFunc(tables, func(table string) bool {
			info, err := os.Stat(table)
			return err == nil && info.Size() == 1
		})
	})
	settle()

	// The nodes fill an etcd that has lost its data.
	r.etcd.Stop()
	r.must(os.RemoveAll(r.etcd.Data))
	r.etcd.Start()
	settle()

	// Copies stand in for shards that are damaged at their owner.
	tables, _ = filepath.Glob(filepath.Join(a.dir, "d", "2*", "*.sst"))
	r.must(a.stop(syscall.SIGTERM))
	r.must(os.Truncate(tables[0], 1))
	r.start(a)
	r.expect(a, http.MethodGet, "/v1/datasets/d/count", "", http.StatusServiceUnavailable, "damaged")
	r.whole(0, 30, b)

	// An owner that hangs is passed over as well.
	r.must(a.cmd.Process.Signal(syscall.SIGSTOP))
	defer a.kill()
	r.awaitState(b, a, wire.NodeDown)
	r.whole(0, 24, b)
}

// What etcd has forgotten of a node that is down, the others put back.
func TestClusterOutlivesEtcdsData(t *testing.T) {
	r := newRig(t)
	a, b := r.add("a", "replicas: 2\ncompaction: false\n"), r.add("b", "")
	r.fill(a, 1, 10, 1)
	r.post(a, entry{"a-last", on(2) - 60, on(2) - 59, ""})
	r.seal(a)
	r.awaitCopies(a, 2, 1, b)
	data, backup := r.etcd.Data, t.TempDir()
	r.etcd.Stop()
	r.must(os.CopyFS(backup, os.DirFS(data)))
	r.etcd.Start()

	// The backup vouches for a copy that still has the deleted record.
	deletion := fmt.Sprintf("/v1/datasets/d/records/a-1-0?start=%d", r.model["a-1-0"].Start)
	r.await("the delete was taken", func() bool {
		status, _, _ := a.call(http.MethodDelete, deletion, "")
		return status == http.StatusNoContent
	})
	delete(r.model, "a-1-0")
	r.await("b knew of it", func() bool { return r.listed(b, a).Lacking == 1 })
	a.kill()
	for _, from := range []string{backup, t.TempDir()} {
		r.etcd.Stop()
		r.must(errors.Join(os.RemoveAll(data), os.CopyFS(data, os.DirFS(from))))
		r.etcd.Start()
		r.awaitState(b, a, wire.NodeDown)
		newcomer := r.add("newcomer", "")
		r.failing(1, 2, a, "", b, newcomer)
		newcomer.kill()
		r.awaitState(b, newcomer, wire.NodeDown)
	}
	r.start(a)
	r.whole(0, 30, b)
}

func TestClusterWithEtcdThatWantsACertificate(t *testing.T) {
	r, s := newRig(t), newSite(t)
	r.etcd.Stop()
	secure := "https://" + testenv.UnusedAddress(t)
	r.etcd.Args[slices.Index(r.etcd.Args, "--listen-client-urls")+1] += "," + secure
	r.etcd.Args = append(r.etcd.Args, "--cert-file", s.files.CertFile, "--key-file", s.files.KeyFile, "--client-cert-auth", "--trusted-ca-file", s.files.CertFile)
	r.etcd.Start()
	var address string
	command := func(etcd, settings string) *exec.Cmd {
		address = testenv.UnusedAddress(t)
		return serveCmd("--data", t.TempDir(), "--listen", address, "--advertise", "http://"+address, "--etcd", etcd, "--config", s.write("node.yaml", settings))
	}

	const settings = "etcd: {ca_file: cert.pem, cert_file: cert.pem, key_file: key.pem}"
	if nodes := get[wire.Cluster](t, serve(t, command(secure, settings)), "/v1/cluster/nodes"); nodes.Fault != "" || len(nodes.Nodes) != 1 {
		t.Errorf("with the certificate, the nodes are %+v", nodes)
	}
	if out, err := command(r.etcd.URL, settings).CombinedOutput(); err == nil || !strings.Contains(string(out), "must have https") {
		t.Errorf("with certificates for a plain URL: %v\n%s", err, out)
	}
	stranger := &member{process: &process{cmd: command(secure, "{}")}}
	stranger.url = "http://" + address
	r.must(stranger.cmd.Start())
	defer stranger.kill()
	r.await("a node that doesn't trust etcd said why", func() bool {
		_, reply, _ := stranger.call(http.MethodGet, "/v1/cluster/nodes", "")
		return strings.Contains(string(reply), "certificate")
	})
}

func TestClusterWithEtcdThatWantsAPassword(t *testing.T) {
	const password = "open sesame"
	r, s := newRig(t), newSite(t)
	r.etcd.Stop()
	r.etcd.Args = append(r.etcd.Args, "--bcrypt-cost", "4")
	r.etcd.Start()
	admin, err := clientv3.New(clientv3.Config{Endpoints: []string{r.etcd.URL}, Logger: zap.NewNop()})
	r.must(err)
	defer admin.Close()
	done := func(_ any, err error) { r.must(err) }
	for _, name := range []string{"root", "node"} {
		done(admin.RoleAdd(t.Context(), name))
		done(admin.UserAdd(t.Context(), name, password))
		done(admin.UserGrantRole(t.Context(), name, name))
	}
	done(admin.RoleGrantPermission(t.Context(), "node", "/timesplice/", "/timesplice0", clientv3.PermissionType(clientv3.PermReadWrite)))
	done(admin.AuthEnable(t.Context()))

	flags := []string{"--etcd-user", "node", "--etcd-password-file", s.write("good", password+"\n")}
	a, b := r.add("a", "", flags...), r.add("b", "", flags...)
	r.fill(a, 0, 10, 1)
	r.whole(0, 2, b)

	// A restart voids etcd's tokens, and a node that starts meanwhile can't get one.
	r.etcd.Stop()
	b.kill()
	r.start(b)
	r.whole(0, 2, b)
	r.etcd.Start()
	r.awaitState(a, b, wire.NodeLive)
	r.awaitState(b, a, wire.NodeLive)
	r.fill(b, 1, 10, 1)
	r.whole(0, 3, a, b)

	stranger := &member{dir: t.TempDir(), address: testenv.UnusedAddress(t), flags: []string{"--etcd-user", "node"}}
	if out, err := r.command(stranger).CombinedOutput(); err == nil || !strings.Contains(string(out), "must be given together") {
		t.Errorf("without a password: %v\n%s", err, out)
	}
	stranger.flags = append(stranger.flags, "--config", s.write("bad.yaml", "etcd: {password: guesswork}"))
	stranger.process = &process{cmd: r.command(stranger), url: "http://" + stranger.address}
	r.must(stranger.cmd.Start())
	defer stranger.kill()
	r.await("a node with a wrong password said so", func() bool {
		_, reply, _ := stranger.call(http.MethodGet, "/v1/cluster/nodes", "")
		return strings.Contains(string(reply), "invalid user ID or password")
	})
}

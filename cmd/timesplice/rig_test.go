package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

// rig is an etcd, nodes that use it, and a model of what they hold in the dataset d.
type rig struct {
	*testing.T
	etcd   *testenv.Etcd
	random *rand.Rand
	model  map[string]entry // by id
}

// entry is a record of the model. Times are Unix seconds.
type entry struct {
	ID    string `json:"id"`
	Start int64  `json:"start"`
	End   int64  `json:"end"`
	Text  string `json:"text"`
}

// member is a node of a rig.
type member struct {
	*process
	name, id, dir, address string
	flags                  []string
	// Both are nil, unless etcd and the other nodes are reached through them.
	toEtcd, fromNodes *pausable
}

const day = 24 * 60 * 60

// on returns the start of a day of a month long past.
func on(n int) int64 { return 1_600_041_600 + int64(n)*day }

func newRig(t *testing.T) *rig {
	t.Parallel()
	return &rig{T: t, etcd: testenv.StartEtcd(t), random: rand.New(rand.NewPCG(1, 2)), model: map[string]entry{}}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) await(what string, holds func() bool) {
	r.Helper()
	if !eventually(holds) {
		r.Fatalf("it never happened that %s", what)
	}
}

func (r *rig) command(m *member) *exec.Cmd {
	etcd, own := r.etcd.URL, "http://"+m.address
	if m.toEtcd != nil {
		etcd, own = m.toEtcd.url, m.fromNodes.url
	}
	return serveCmd(append([]string{"--data", m.dir, "--listen", m.address, "--etcd", etcd, "--advertise", own, "--lease", "3s"}, m.flags...)...)
}

// add starts a new node, whose dataset d has those settings unless they are empty.
func (r *rig) add(name, settings string, flags ...string) *member {
	m := &member{name: name, dir: r.TempDir(), address: testenv.UnusedAddress(r.T), flags: flags}
	if settings != "" {
		r.configure(m, settings)
	}
	r.start(m)
	return m
}

// addLinked starts a new node whose links can be paused.
func (r *rig) addLinked(name string, flags ...string) *member {
	m := &member{name: name, dir: r.TempDir(), address: testenv.UnusedAddress(r.T), flags: flags}
	m.toEtcd, m.fromNodes = newPausable(r.T, strings.TrimPrefix(r.etcd.URL, "http://")), newPausable(r.T, m.address)
	r.start(m)
	return m
}

// addWithFile starts a new node whose dataset d holds one file, so that its first advert tells of it.
func (r *rig) addWithFile(name, file, content string) *member {
	m := &member{name: name, dir: r.TempDir(), address: testenv.UnusedAddress(r.T)}
	r.must(os.CopyFS(filepath.Join(m.dir, "d"), fstest.MapFS{file: {Data: []byte(content)}}))
	r.start(m)
	return m
}

func (r *rig) configure(m *member, settings string) {
	path := filepath.Join(m.dir, "d", "dataset.yaml")
	r.must(os.MkdirAll(filepath.Dir(path), 0o777))
	r.must(os.WriteFile(path+".tmp", []byte(settings), 0o666))
	r.must(os.Rename(path+".tmp", path))
}

func (r *rig) start(m *member) {
	r.Helper()
	p := serve(r.T, r.command(m))
	r.Cleanup(func() {
		if r.Failed() {
			_ = p.stop(syscall.SIGKILL) // to read its log
			r.Logf("the log of %s:\n%s", m.name, &p.log)
		}
	})
	m.process = p
	m.id = get[wire.Cluster](r.T, p, "/v1/cluster/nodes").Self
}

func (m *member) kill() { _ = m.stop(syscall.SIGKILL) } // which is how it ends

// listed returns what one node says of another.
func (r *rig) listed(by, m *member) wire.Node {
	for _, n := range get[wire.Cluster](r.T, by.process, "/v1/cluster/nodes").Nodes {
		if n.ID == m.id {
			return n
		}
	}
	return wire.Node{}
}

func (r *rig) awaitState(by, m *member, state string) {
	r.Helper()
	r.await(m.name+" was "+state, func() bool { return r.listed(by, m).State == state })
}

// awaitCopies waits until a node's shards have all their copies, and the holders no others.
func (r *rig) awaitCopies(owner *member, shards, copies int, holders ...*member) {
	r.Helper()
	r.await(fmt.Sprintf("%d shards of %s had %d copies", shards, owner.name, copies), func() bool {
		told, onDisk := 0, 0
		for _, m := range holders {
			manifests, _ := filepath.Glob(filepath.Join(m.dir, ".cluster", "copies", "*", "shard", "manifest.json"))
			told, onDisk = told+r.listed(holders[0], m).Copies, onDisk+len(manifests)
		}
		n := r.listed(holders[0], owner)
		// Without etcd, a node lists what it last knew.
		return n.State != wire.NodeUnknown && n.Shards == shards && n.Lacking == 0 && told == copies && onDisk == copies
	})
}

// expect sends a request whose reply must have that status and those words.
func (r *rig) expect(m *member, method, path, body string, want int, words ...string) {
	r.Helper()
	status, reply, err := m.call(method, path, body)
	if err != nil || status != want || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(string(reply), w) }) {
		r.Fatalf("%s %s on %s: %d %.600s, %v; want %d with %q", method, path, m.name, status, reply, err, want, words)
	}
}

func lines(entries ...entry) string {
	var text strings.Builder
	for _, e := range entries {
		_ = json.NewEncoder(&text).Encode(e) // into memory
	}
	return text.String()
}

func (r *rig) post(m *member, entries ...entry) {
	r.Helper()
	r.expect(m, http.MethodPost, "/v1/datasets/d/records", lines(entries...), http.StatusOK)
	for _, e := range entries {
		r.model[e.ID] = e
	}
}

// fill writes n records of up to an hour, which start in the first half of a day.
func (r *rig) fill(m *member, date, n, size int) {
	r.Helper()
	entries := make([]entry, n)
	for i := range entries {
		start := on(date) + r.random.Int64N(day/2)
		entries[i] = entry{fmt.Sprintf("%s-%d-%d", m.name, date, i), start, start + 1 + r.random.Int64N(3600), strings.Repeat("x", size)}
	}
	r.post(m, entries...)
}

func (r *rig) seal(m *member) {
	r.Helper()
	r.expect(m, http.MethodPost, "/v1/datasets/d/seal", "", http.StatusOK)
}

func (r *rig) forget(lost func(entry) bool) {
	for id, e := range r.model {
		if lost(e) {
			delete(r.model, id)
		}
	}
}

// days returns a range from one day until the last hour before another.
func days(from, to int) string { return fmt.Sprintf("?from=%d&to=%d", on(from), on(to)-3600) }

// read streams the records of some days, and compares them with the model's. It
// calls meanwhile when the first has come.
func (r *rig) read(m *member, from, to int, meanwhile func()) (n int, err error) {
	r.Helper()
	var want []entry
	for _, e := range r.model {
		if e.Start < on(to)-3600 && e.End > on(from) {
			want = append(want, e)
		}
	}
	slices.SortFunc(want, func(a, b entry) int { return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.ID, b.ID)) })

	req, err := http.NewRequest(http.MethodGet, m.url+"/v1/datasets/d/records"+days(from, to), nil)
	r.must(err)
	req.Header.Set("Accept", wire.JSONLines)
	reply, err := http.DefaultClient.Do(req)
	r.must(err)
	defer reply.Body.Close()
	for body := bufio.NewReader(reply.Body); ; n++ {
		line, err := body.ReadString('\n')
		if errors.Is(err, io.EOF) && n == len(want) && line == "" {
			return n, nil
		} else if err != nil && !errors.Is(err, io.EOF) {
			return n, err
		}
		var got record
		if err != nil || reply.StatusCode != http.StatusOK || n == len(want) || json.Unmarshal([]byte(line), &got) != nil ||
			(entry{got.ID, got.Start.Unix(), got.End.Unix(), fmt.Sprint(got.Fields["text"])}) != want[n] {
			r.Fatalf("on %s, record %d of %d in days %d to %d is %.600q", m.name, n, len(want), from, to, line)
		}
		if n == 0 && meanwhile != nil {
			meanwhile()
		}
	}
}

// whole checks that the nodes answer for some days as the model does.
func (r *rig) whole(from, to int, nodes ...*member) {
	r.Helper()
	for _, m := range nodes {
		counted := get[wire.Count](r.T, m.process, "/v1/datasets/d/count"+days(from, to)).Count
		if n, err := r.read(m, from, to, nil); err != nil || int64(n) != counted {
			r.Fatalf("on %s, days %d to %d have %d records and a count of %d: %v", m.name, from, to, n, counted, err)
		}
	}
}

// failing checks that reads of some days fail, and name the node that is to blame.
func (r *rig) failing(from, to int, blamed *member, words string, nodes ...*member) {
	r.Helper()
	for _, m := range nodes {
		for _, route := range []string{"count", "records"} {
			r.expect(m, http.MethodGet, "/v1/datasets/d/"+route+days(from, to), "", http.StatusBadGateway, "shard node-"+blamed.id+"/", words)
		}
	}
}

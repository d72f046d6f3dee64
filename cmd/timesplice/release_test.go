package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

// These tests run each release beside the program under test. `.ci/compat data` builds the
// releases and runs the tests.

// binary is the path of a timesplice program.
type binary string

const currentBinary binary = "timesplice"

func forEachRelease(t *testing.T, test func(t *testing.T, release binary)) {
	programs := filepath.SplitList(os.Getenv("RELEASE_PROGRAMS"))
	if len(programs) == 0 {
		testenv.Lack(t, "the released programs in $RELEASE_PROGRAMS, which .ci/compat builds")
	}
	t.Parallel()
	for _, program := range programs {
		t.Run(filepath.Base(program), func(t *testing.T) { test(t, binary(program)) })
	}
}

func (b binary) run(t *testing.T, stdin string, args ...string) {
	t.Helper()
	cmd := exec.Command(string(b), args...)
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

func (b binary) serve(t *testing.T, dir string) *process {
	t.Helper()
	return serve(t, exec.Command(string(b), "serve", "--listen", "127.0.0.1:0", "--data", dir))
}

// dropIn copies one shard of a new origin, which holds the records, into the data directory.
func (b binary) dropIn(t *testing.T, dir, records string) {
	t.Helper()
	other := t.TempDir()
	b.run(t, records, "import", "d", "-", "--data", other, "--shards", "1")
	shards, _ := filepath.Glob(filepath.Join(other, "d", "2*"))
	if len(shards) != 1 {
		t.Fatalf("the import wrote the shards %q", shards)
	}
	copyDir(t, shards[0], filepath.Join(dir, "d", filepath.Base(shards[0])))
}

// syntheticTrips returns n synthetic records as JSON Lines, which start within 30 days from firstDay.
// There are points, open ends, records that cross shards, and fields of every type. Calls
// that differ only in the note give the same keys.
func syntheticTrips(prefix string, firstDay, n int, note string) string {
	random := rand.New(rand.NewPCG(uint64(firstDay), uint64(len(prefix))))
	var text strings.Builder
	for i := range n {
		start := on(firstDay) + int64(i)*30*day/int64(n)
		end := fmt.Sprint(start + random.Int64N(7200))
		switch i % 100 {
		case 1:
			end = fmt.Sprint(start)
		case 2:
			end = fmt.Sprint(start + random.Int64N(20*day))
		case 3:
			end = "null"
		}
		fmt.Fprintf(&text, `{"id":"%s-%d","start":%d,"end":%s,"zone":"z%d","amount":%d.%02d,"paid":%t,"tags":[%d,null],"note":%q}`+"\n",
			prefix, i, start, end, random.IntN(5), random.IntN(100), random.IntN(100), i%2 == 0, i%7, note)
	}
	return text.String()
}

// datasetCall is a call to the dataset d.
type datasetCall struct{ method, path, body string }

// send returns the JSON of a reply, which must be a success. Numbers keep their text.
func (c datasetCall) send(t *testing.T, p *process) (reply map[string]any) {
	t.Helper()
	status, text, err := p.call(c.method, "/v1/datasets/d"+c.path, c.body)
	if err == nil && status != http.StatusNoContent {
		decoder := json.NewDecoder(strings.NewReader(string(text)))
		decoder.UseNumber()
		err = decoder.Decode(&reply)
	}
	if err != nil || status >= http.StatusMultipleChoices {
		t.Fatalf("%s %s: %d %.600s, %v", c.method, c.path, status, text, err)
	}
	return reply
}

// tripChanges returns writes to a dataset that holds syntheticTrips(prefix, firstDay, 3000, ...): late
// tripChanges that add, replace and delete records, and records for the next 30 days. Notes
// of different lengths delete different records.
func tripChanges(prefix string, firstDay int, note string) []datasetCall {
	replaced := slices.Collect(strings.Lines(syntheticTrips(prefix, firstDay, 3000, note)))[:150]
	deletedDay := 10 + len(note)
	return []datasetCall{
		{http.MethodPost, "/records", syntheticTrips(prefix+"-"+note, firstDay, 70, note)},
		{http.MethodPost, "/records", strings.Join(replaced, "")},
		{http.MethodDelete, fmt.Sprintf("/records/%s-%s-0?start=%d", prefix, note, on(firstDay)), ""},
		{http.MethodDelete, fmt.Sprintf("/records/%s-%d?start=%d", prefix, 100*deletedDay, on(firstDay+deletedDay)), ""},
		{http.MethodPost, "/records", syntheticTrips(prefix+"-unsealed-"+note, firstDay+30, 300, note)},
	}
}

func sendAll(t *testing.T, calls []datasetCall, servers ...*process) {
	t.Helper()
	for _, p := range servers {
		for _, r := range calls {
			r.send(t, p)
		}
	}
}

// sameAnswers makes every kind of read on two servers, and compares the results.
func sameAnswers(t *testing.T, got, want *process) {
	t.Helper()
	reads := map[datasetCall]string{ // to the key of the result
		{http.MethodGet, "/records?limit=100000", ""}:                 "records",
		{http.MethodGet, "/histogram" + days(0, 90) + "&step=1d", ""}: "buckets",
		{http.MethodGet, "/join" + days(9, 12) + "&with=d", ""}:       "records",
	}
	for _, query := range []string{days(0, 90), days(1, 2), days(14, 17), days(29, 33), days(45, 46), fmt.Sprint("?at=", on(20))} {
		for _, where := range []string{"", "&where=zone%3Dz3&where=amount%3E50"} {
			reads[datasetCall{http.MethodGet, "/count" + query + where, ""}] = "count"
			reads[datasetCall{http.MethodGet, "/records" + query + where + "&limit=200", ""}] = "records"
		}
	}
	for _, result := range []string{"count", "ids", "records"} {
		body := fmt.Sprintf(`{"ranges":[[%d,%d],[null,%d],[%d,null]],"result":%q,"where":"paid=true"}`, on(7), on(8), on(1), on(50), result)
		reads[datasetCall{http.MethodPost, "/batch", body}] = "results"
	}
	for r, key := range reads {
		if a, b := r.send(t, got)[key], r.send(t, want)[key]; b == nil || !reflect.DeepEqual(a, b) {
			t.Fatalf("%v:\n got %.600s\nwant %.600s", r, fmt.Sprint(a), fmt.Sprint(b))
		}
	}
}

func writeFiles(t *testing.T, dir string, files fstest.MapFS) {
	t.Helper()
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
}

func copyDir(t *testing.T, from, to string) {
	t.Helper()
	if err := os.CopyFS(to, os.DirFS(from)); err != nil {
		t.Fatal(err)
	}
}

func TestReleaseDataOpens(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
			t.Run(signal.String(), func(t *testing.T) { testReleaseDataOpens(t, release, signal) })
		}
	})
}

func testReleaseDataOpens(t *testing.T, release binary, signal syscall.Signal) {
	dir, upgraded := t.TempDir(), t.TempDir()
	// Without compaction, late changes stay in the overlay.
	writeFiles(t, dir, fstest.MapFS{"d/dataset.yaml": {Data: []byte("dedup: true\ncompaction: false\nretention: {age: 36500d}\n")}})
	release.run(t, syntheticTrips("a", 0, 3000, `Ålesund, "quoted"`), "import", "d", "-", "--data", dir, "--shards", "4")
	p := release.serve(t, dir)
	sendAll(t, append(tripChanges("a", 0, "first"), datasetCall{http.MethodPost, "/seal", ""}), p)

	// Another origin has duplicates, which count twice if the settings aren't read.
	release.dropIn(t, dir, syntheticTrips("a-unsealed-first", 30, 300, "first")+syntheticTrips("b", 10, 500, ""))
	sendAll(t, append(tripChanges("a", 0, "second"), datasetCall{http.MethodPost, "/records", syntheticTrips("c", 60, 200, "")}), p)
	if err := p.stop(signal); err != nil && signal != syscall.SIGKILL {
		t.Fatal(err)
	}

	copyDir(t, dir, upgraded)
	got, want := currentBinary.serve(t, upgraded), release.serve(t, dir)
	if a, b := sealed(t, got), sealed(t, want); len(b) < 5 || len(a) != len(b) {
		t.Fatalf("the sealed shards are %+v, and those of the release %+v", a, b)
	}
	sameAnswers(t, got, want)

	// The data can be changed and rewritten, and opens again after that.
	for _, calls := range [][]datasetCall{tripChanges("a", 0, "upgraded"), {{http.MethodPost, "/seal", ""}}, {{http.MethodPost, "/rebalance?shards=3", ""}}} {
		sendAll(t, calls, got, want)
		sameAnswers(t, got, want)
	}
	if err := got.stop(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	currentBinary.run(t, "", "verify", "d", "--data", upgraded)
	sameAnswers(t, currentBinary.serve(t, upgraded), want)
}

// The release remembers the range of each shard that it has served. That must survive an upgrade,
// or a read would silently lack the records of a shard that broke in between.
func TestReleaseKnownShardsAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		dir := t.TempDir()
		release.dropIn(t, dir, syntheticTrips("a", 0, 300, ""))
		p := release.serve(t, dir)
		broken := sealed(t, p)[0].Name
		if err := errors.Join(p.stop(syscall.SIGTERM), os.Truncate(filepath.Join(dir, "d", broken, "manifest.json"), 0)); err != nil {
			t.Fatal(err)
		}
		status, reply, err := currentBinary.serve(t, dir).call(http.MethodGet, "/v1/datasets/d/count"+days(1, 2), "")
		if err != nil || status < http.StatusInternalServerError || !strings.Contains(string(reply), broken) {
			t.Errorf("a count in the broken shard's time gave %d %s, %v", status, reply, err)
		}
	})
}

func TestReleasePassedOverFilesStaySo(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		dir, upgraded, trips := t.TempDir(), t.TempDir(), []byte(syntheticTrips("a", 0, 300, ""))
		writeFiles(t, dir, fstest.MapFS{"d/trips.jsonl": {Data: trips}, "d/old/trips.jsonl": {Data: trips}})
		release.run(t, "", "import", "d", filepath.Join(dir, "d", "trips.jsonl"), "--data", dir, "--shards", "2")
		other := t.TempDir()
		release.dropIn(t, other, string(trips))
		copyDir(t, filepath.Join(other, "d"), filepath.Join(dir, "d", "backup"))
		copyDir(t, dir, upgraded)
		want := release.serve(t, dir)
		for _, b := range []binary{currentBinary, release, currentBinary} {
			got := b.serve(t, upgraded)
			sameAnswers(t, got, want)
			sendAll(t, []datasetCall{{http.MethodPost, "/records", syntheticTrips("b", 40, 10, string(b))}, {http.MethodPost, "/seal", ""}}, got, want)
			if err := got.stop(syscall.SIGTERM); err != nil {
				t.Fatal(err)
			}
		}
		writeFiles(t, upgraded, fstest.MapFS{"d/new/trips.jsonl": {Data: trips}})
		if n := get[struct{ Count int }](t, currentBinary.serve(t, upgraded), "/v1/datasets/d/count").Count; n != 610 {
			t.Errorf("with a later file, the count is %d", n)
		}
	})
}

func TestReleaseShardsAreUpgradedWithTheirCuts(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		dir, upgraded := t.TempDir(), t.TempDir()
		release.run(t, syntheticTrips("a", 0, 3000, ""), "import", "d", "-", "--data", dir, "--shards", "3")
		release.run(t, "", "rebalance", "d", "--data", dir, "--shards", "3")
		copyDir(t, dir, upgraded)
		currentBinary.run(t, "", "rebalance", "d", "--data", upgraded, "--shards", "3")
		got, want := currentBinary.serve(t, upgraded), release.serve(t, dir)
		if a, b := sealed(t, got), sealed(t, want); len(a) != 3 || !slices.EqualFunc(a, b, func(a, b wire.Shard) bool { return a.Start == b.Start && a.End == b.End && a.Statistics }) {
			t.Fatalf("the sealed shards are %+v, and those of the release %+v", a, b)
		}
		sameAnswers(t, got, want)
	})
}

// The release leaves a shard whose manifest it refuses out of its answers. So it must accept every
// manifest, and then answer rightly or fail.
func TestReleaseNeverLeavesOutACurrentShard(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		var laterForms strings.Builder
		for i := range 300 {
			fmt.Fprintf(&laterForms, `{"id":"%d","start":%d,"zone":"z%d","seen":"2024-01-01T00:%02d:%02dZ"}`+"\n", i, on(1)+int64(i), i%3, i/60, i%60)
		}
		for name, place := range map[string]func(dir, records string){
			"copied in": func(dir, records string) { currentBinary.dropIn(t, dir, records) },
			"downgraded": func(dir, records string) {
				currentBinary.run(t, records, "import", "d", "-", "--data", dir, "--shards", "1")
			},
		} {
			dir, own := t.TempDir(), t.TempDir()
			place(dir, syntheticTrips("a", 0, 3000, ""))
			release.dropIn(t, own, syntheticTrips("a", 0, 3000, ""))
			sameAnswers(t, release.serve(t, dir), release.serve(t, own))

			dir = t.TempDir()
			place(dir, laterForms.String())
			p := release.serve(t, dir)
			if n := get[struct{ Count int }](t, p, "/v1/datasets/d/count?where=zone%3Dz1").Count; n != 100 {
				t.Fatalf("%s: the release counts %d records", name, n)
			}
			for _, path := range []string{"/records", "/count?where=seen%3E2024"} {
				status, reply, err := p.call(http.MethodGet, "/v1/datasets/d"+path, "")
				if err != nil || status < http.StatusInternalServerError || !strings.Contains(string(reply), sealed(t, p)[0].Name) || !strings.Contains(string(reply), "malformed") {
					t.Errorf("%s: %s gave %d %.300s, %v", name, path, status, reply, err)
				}
			}
		}
	})
}

func TestReleaseAndCurrentNodesArePeers(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		// Two nodes hold overlapping times. A third holds the records of both, and has no peer.
		var nodes []*process
		dirs, prefixes := []string{t.TempDir(), t.TempDir()}, []string{"old", "newer"}
		unsplit := release.serve(t, t.TempDir())
		for i, b := range []binary{release, currentBinary} {
			writeFiles(t, dirs[i], fstest.MapFS{"d/dataset.yaml": {Data: []byte("compaction: false\n")}})
			nodes = append(nodes, b.serve(t, dirs[i]))
			datasetCall{http.MethodPost, "/import?shards=3", syntheticTrips(prefixes[i], 10*i, 3000, "")}.send(t, nodes[i])
			datasetCall{http.MethodPost, "/records", syntheticTrips(prefixes[i], 10*i, 3000, "")}.send(t, unsplit)
		}
		for i, dir := range dirs {
			writeFiles(t, dir, fstest.MapFS{"d/other.shard.yaml": {Data: []byte("kind: peer\nurl: " + nodes[1-i].url + "\n")}})
		}
		for _, node := range nodes {
			if !eventually(func() bool { return get[struct{ Count int }](t, node, "/v1/datasets/d/count").Count == 6000 }) {
				t.Fatalf("%s doesn't read its peer", node.cmd.Path)
			}
			sameAnswers(t, node, unsplit)
		}

		// Each node's next answer has its peer's writes, also when the peer's shards have changed.
		for i, node := range nodes {
			sendAll(t, tripChanges(prefixes[i], 10*i, "late"), node, unsplit)
			sameAnswers(t, nodes[1-i], unsplit)
			datasetCall{http.MethodPost, "/seal", ""}.send(t, node)
			sameAnswers(t, nodes[1-i], unsplit)
		}
	})
}

// In a cluster that is being upgraded, old and new nodes find and read each other, and hold each other's replicas.
func TestReleaseAndCurrentNodesFormACluster(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		binaries := []binary{release, currentBinary}
		etcd, unsplit := testenv.StartEtcd(t), release.serve(t, t.TempDir())
		var nodes []*process
		var dirs []string
		for i, b := range binaries {
			dir, address := t.TempDir(), testenv.UnusedAddress(t)
			writeFiles(t, dir, fstest.MapFS{"d/dataset.yaml": {Data: []byte("replicas: 2\n")}})
			node := serve(t, exec.Command(string(b), "serve", "--data", dir, "--listen", address,
				"--etcd", etcd.URL, "--advertise", "http://"+address, "--lease", "3s"))
			records := syntheticTrips(fmt.Sprint("node", i), 10*i, 1000, "")
			datasetCall{http.MethodPost, "/import?shards=2", records}.send(t, node)
			datasetCall{http.MethodPost, "/records", records}.send(t, unsplit)
			nodes, dirs = append(nodes, node), append(dirs, dir)
		}
		for i, node := range nodes {
			if !eventually(func() bool {
				copies, _ := filepath.Glob(filepath.Join(dirs[i], ".cluster", "copies", "*", "shard", "manifest.json"))
				_, reply, _ := node.call(http.MethodGet, "/v1/datasets/d/count", "")
				return len(copies) == 2 && strings.Contains(string(reply), `"count":2000,`)
			}) {
				t.Fatalf("%s doesn't read and copy the other node's shards", binaries[i])
			}
			sameAnswers(t, node, unsplit)
		}
	})
}

package main

import (
	"encoding/xml"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

// datasetWith returns a data directory whose dataset d has one file.
func datasetWith(t *testing.T, name, content string) string {
	dir := t.TempDir()
	if err := os.CopyFS(filepath.Join(dir, "d"), fstest.MapFS{name: {Data: []byte(content)}}); err != nil {
		t.Fatal(err)
	}
	return dir
}

// Each round kills the server at another request to the bucket, before or after the bucket has seen it.
func TestKillLosesNoArchivedRecord(t *testing.T) {
	testenv.IsolateAWS(t)
	bucket := testenv.StartMinIO(t, "archive")
	proxy := testenv.StartProxy(t, bucket.URL)
	dir := datasetWith(t, "dataset.yaml", "archive: {url: s3://archive/d, grace: 0s, s3: "+testenv.S3Settings(proxy.URL)+"}")
	readerDir := datasetWith(t, "archive.shard.yaml", "kind: folder\nurl: s3://archive/d\ns3: "+testenv.S3Settings(bucket.URL))
	kept, rng := map[string]bool{}, rand.New(rand.NewPCG(1, 2))
	var interrupted atomic.Int64
	for round := range 2 * *kills {
		p := serve(t, serveCmd("--data", dir))
		name := fmt.Sprint(round)
		datasetCall{http.MethodPost, "/records", batch(name, round*batchRecords, rng)}.send(t, p)
		kept[name] = true
		var changes atomic.Int64
		proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			last := r.Method != http.MethodGet && changes.Add(1) == int64(1+round*5%14)
			if !last || round%2 == 0 {
				pass.ServeHTTP(w, r)
			}
			if last {
				interrupted.Add(1)
				_ = p.cmd.Process.Kill() // stop reports a failure
			}
		})
		_, _, _ = p.call(http.MethodPost, "/v1/datasets/d/seal", "")
		_, _, _ = p.call(http.MethodPost, "/v1/datasets/d/archive", "")
		_ = p.stop(syscall.SIGKILL)
		proxy.Inject(nil)
		checkBatches(t, dir, kept)
		seen := map[string]bool{}
		for _, r := range decodeLines(t, timesplice(t, "query", "d", "--data", readerDir, "--format", "jsonl")) {
			if seen[r.ID] {
				t.Errorf("in round %d, another node has %s twice", round, r.ID)
			}
			seen[r.ID] = true
		}
	}

	if interrupted.Load() < int64(*kills) {
		t.Errorf("only %d kills came during archiving", interrupted.Load())
	}
	timesplice(t, "seal", "d", "--data", dir)
	timesplice(t, "archive", "d", "--data", dir)
	timesplice(t, "archive", "d", "--data", dir) // for a shard whose stub the first has replaced
	owner, reader := serve(t, serveCmd("--data", dir)), serve(t, serveCmd("--data", readerDir))
	timesplice(t, "verify", "d", "--server", owner.url)
	checkBatches(t, readerDir, kept)
	want := map[string]int{"d/_owners": 1}
	for _, shard := range sealed(t, owner) {
		want[strings.TrimPrefix(shard.Archive, "s3://archive/")] = 3
	}
	if got := filesByDir(t, bucket); fmt.Sprint(got) != fmt.Sprint(want) || len(sealed(t, reader)) != len(want)-1 {
		t.Errorf("the bucket has the files %v, want %v", got, want)
	}
}

// filesByDir counts the objects of the bucket "archive".
func filesByDir(t *testing.T, bucket *testenv.MinIO) map[string]int {
	var listing struct {
		Keys []string `xml:"Contents>Key"`
	}
	if err := bucket.Publish("archive"); err != nil {
		t.Fatal(err)
	}
	reply, err := http.Get(bucket.URL + "/archive?list-type=2")
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	if err := xml.NewDecoder(reply.Body).Decode(&listing); err != nil {
		t.Fatal(err)
	}
	counts := map[string]int{}
	for _, key := range listing.Keys {
		counts[path.Dir(key)]++
	}
	return counts
}

func TestClusterCopiesArchivedShards(t *testing.T) {
	r := newRig(t)
	a := r.add("a", fmt.Sprintf("replicas: 2\narchive: {url: %q}", t.TempDir()))
	r.fill(a, 0, 50, 10)
	r.seal(a)
	r.await("the shard was archived", func() bool { return sealed(t, a.process)[0].Archive != "" })
	b := r.add("b", "")
	r.awaitCopies(a, 2, 1, b)
	r.whole(0, 1, a, b)
	a.kill()
	r.awaitState(b, a, wire.NodeDown)
	r.expect(b, http.MethodGet, fmt.Sprintf("/v1/datasets/d/count?to=%d", on(0)+day/4), "", http.StatusOK)
}

func TestReleaseFailsOnArchivedShards(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		dir := datasetWith(t, "dataset.yaml", fmt.Sprintf("archive: {url: %q}", t.TempDir()))
		currentBinary.run(t, syntheticTrips("a", 0, 100, ""), "import", "d", "-", "--data", dir, "--shards", "2")
		timesplice(t, "archive", "d", "--data", dir)
		restored := t.TempDir()
		copyDir(t, strings.TrimSpace(timesplice(t, "backup", "d", "--data", dir)), filepath.Join(restored, "d"))
		count := func(dir string) (string, error) { // without the setting, which the release refuses anyway
			for _, name := range []string{"dataset.yaml", ".served.json"} {
				if err := os.Remove(filepath.Join(dir, "d", name)); err != nil {
					t.Fatal(err)
				}
			}
			out, err := exec.Command(string(release), "query", "d", "--data", dir, "--count").CombinedOutput()
			return string(out), err
		}
		if out, err := count(dir); err == nil {
			t.Errorf("the release answers %s", out)
		}
		if out, err := count(restored); err != nil || out != "100\n" {
			t.Errorf("of a backup, the release says %s, %v", out, err)
		}
	})
}

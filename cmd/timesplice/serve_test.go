package main

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	temp := t.TempDir()
	cmd := serveCmd("--demo")
	cmd.Dir, cmd.Env = temp, append(os.Environ(), "TMPDIR="+temp)
	p := serve(t, cmd)

	tried, importing := 0, false
	for p.stdout.Scan() && !strings.HasPrefix(p.stdout.Text(), "Ctrl-C") {
		importing = importing || strings.Contains(p.stdout.Text(), "timesplice import --server "+p.url)
		path, ok := strings.CutPrefix(strings.TrimSpace(p.stdout.Text()), p.url)
		if !ok {
			continue
		}
		tried++
		for name, value := range get[map[string]any](t, p, path) {
			mayBeEmpty := name == "rejected" || name == "gaps" || name == "probes" || name == "notices"
			if text := fmt.Sprint(value); (text == "[]" || text == "0") && !mayBeEmpty {
				t.Errorf("%s shows nothing: %s is %s", path, name, text)
			}
		}
	}
	if tried < 3 || !importing {
		t.Errorf("%d URLs were printed, and how to import: %t", tried, importing)
	}
	origins := map[string]bool{}
	for _, shard := range get[wire.Listing](t, p, "/v1/datasets/demo/shards?at=now-2d").Shards {
		origins[shard.Origin] = true
	}
	if count := get[wire.Count](t, p, "/v1/datasets/demo/count").Count; len(origins) != 3 || count != 50_000 {
		t.Errorf("%d records, and %d origins overlap", count, len(origins))
	}

	if err := p.stop(syscall.SIGINT); err != nil {
		t.Error(err)
	}
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("the demo left %v behind", left)
	}
}

const batchRecords = 20

// batch is records around the second at. Some cross shards, and one is late.
func batch(name string, at int, rng *rand.Rand) string {
	var b strings.Builder
	for i := range batchRecords {
		start := at + i
		if i == 0 {
			start = rng.IntN(at + 1)
		}
		fmt.Fprintf(&b, `{"id":"%s/%d","start":%d,"end":%d}`+"\n", name, i, start, start+rng.IntN(30))
	}
	return b.String()
}

var kills = flag.Int("kills", 5, "how often to kill the server under load; a soak run takes hundreds")

func TestKillLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	var mu sync.Mutex
	clock := 0
	kept := map[string]bool{} // batches that were acknowledged, or seen after a restart

	for round := range *kills + 1 {
		p := serve(t, serveCmd("--data", dir, "--shard-records", "150"))
		if round > 0 {
			checkBatches(t, dir, kept)
		}
		if round == *kills {
			// The kills may have cut every rollover short, and then this server does them.
			if !eventually(func() bool { return len(sealed(t, p)) >= 3 }) {
				t.Errorf("the writes rolled over into only %+v", sealed(t, p))
			}
			checkBatches(t, dir, kept)
			break
		}

		acknowledged := make(chan struct{}, 1000)
		var writers sync.WaitGroup
		for writer := range 4 {
			writers.Go(func() {
				rng := rand.New(rand.NewPCG(uint64(round), uint64(writer)))
				for n := range cap(acknowledged) / 4 {
					name := fmt.Sprint(round, "-", writer, "-", n)
					mu.Lock()
					clock += batchRecords
					body := batch(name, clock, rng)
					mu.Unlock()
					status, reply, err := p.call(http.MethodPost, "/v1/datasets/d/records", body)
					if err != nil {
						return // the server is dead
					}
					if status != http.StatusOK {
						t.Errorf("batch %s: %d %s", name, status, reply)
					}
					mu.Lock()
					kept[name] = true
					mu.Unlock()
					acknowledged <- struct{}{}
				}
			})
		}
		if !eventually(func() bool { return len(acknowledged) >= 25+7*(round%11) }) {
			t.Error("the writers are stuck")
		}
		time.Sleep(time.Duration(round%37) * time.Millisecond) // to land elsewhere in a write
		_ = p.stop(syscall.SIGKILL)
		writers.Wait()
	}
}

// checkBatches checks that each batch is whole or absent, and that the kept ones are there.
func checkBatches(t *testing.T, dir string, kept map[string]bool) {
	t.Helper()
	seen, sizes := map[string]bool{}, map[string]int{}
	for _, r := range decodeLines(t, timesplice(t, "query", "d", "--data", dir, "--format", "jsonl")) {
		if seen[r.ID] {
			t.Errorf("%s is there twice", r.ID)
		}
		seen[r.ID] = true
		name, _, _ := strings.Cut(r.ID, "/")
		sizes[name]++
		kept[name] = true
	}
	for name := range kept {
		if sizes[name] != batchRecords {
			t.Errorf("batch %s has %d of its %d records", name, sizes[name], batchRecords)
		}
	}
	if got := timesplice(t, "query", "d", "--data", dir, "--count"); got != fmt.Sprintln(len(seen)) {
		t.Errorf("%d records are counted as %s", len(seen), got)
	}
}

// pointsFile writes a file of n records, one a second.
func pointsFile(t *testing.T, n int) string {
	var b strings.Builder
	b.WriteString("id,start,n\n")
	for i := range n {
		fmt.Fprintf(&b, "r%d,%s,%d\n", i, time.Unix(int64(i), 0).UTC().Format(time.RFC3339), i)
	}
	name := filepath.Join(t.TempDir(), "points.csv")
	if err := os.WriteFile(name, []byte(b.String()), 0o644); err != nil {
		t.Fatal(err)
	}
	return name
}

func TestManyShardsWithFewDescriptors(t *testing.T) {
	t.Parallel()
	const shards, records = 2000, 4000
	limited := func(args ...string) *exec.Cmd {
		return exec.Command(testenv.Program(t, "sh"), append([]string{"-c", `ulimit -n 256 && exec timesplice "$@"`, "sh"}, args...)...)
	}
	dir := t.TempDir()
	if out, err := limited("import", "d", pointsFile(t, records), "--data", dir, "--shards", fmt.Sprint(shards)).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	p := serve(t, limited("serve", "--listen", "127.0.0.1:0", "--data", dir))
	if got := sealed(t, p); len(got) != shards {
		t.Fatalf("%d shards are served", len(got))
	}

	// The filter makes the count read every shard, while a page does the same.
	var readers sync.WaitGroup
	readers.Go(func() {
		_, reply, err := p.call(http.MethodGet, "/v1/datasets/d/count?where=n>=0", "")
		if want := fmt.Sprintf(`{"count":%d,`, records); !strings.HasPrefix(string(reply), want) {
			t.Errorf("the count is %s, %v", reply, err)
		}
	})
	defer readers.Wait()
	if got := get[struct{ Records []record }](t, p, "/v1/datasets/d/records?limit=100000").Records; len(got) != records {
		t.Errorf("got %d records", len(got))
	}
}

func TestIdleConnectionsLeaveStorageItsDescriptors(t *testing.T) {
	t.Parallel()
	p := serve(t, exec.Command(testenv.Program(t, "sh"), "-c", `ulimit -n 128 && exec timesplice serve --listen 127.0.0.1:0 --data "$0"`, t.TempDir()))
	for range 200 {
		conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
	}
	p.client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}} // so that it comes after those
	for _, route := range []string{"records", "seal", "import", "backup"} {
		if status, reply, err := p.call(http.MethodPost, "/v1/datasets/d/"+route, `{"start":1}`); status != http.StatusOK {
			t.Errorf("%s: %d %s, %v", route, status, reply, err)
		}
	}
	if err := p.stop(syscall.SIGKILL); !strings.Contains(p.log.String(), "connections=64") {
		t.Errorf("%v; the log doesn't state the limit:\n%s", err, &p.log)
	}
}

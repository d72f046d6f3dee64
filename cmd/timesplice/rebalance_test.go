package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
)

// The dataset has imported points in its first seconds. Writers add to the active
// shard and rewrite the imported records, so the best cuts never move.
func TestKillDuringRebalance(t *testing.T) {
	t.Parallel()
	const imported, rounds = 6000, 10
	dir := t.TempDir()
	timesplice(t, "import", "d", pointsFile(t, imported), "--data", dir, "--shards", "3")
	cuts := func(p *process) (cuts []span.Range) {
		for _, shard := range sealed(t, p) {
			cuts = append(cuts, span.Range{Start: shard.Start, End: shard.End})
		}
		return cuts
	}
	rebalance := func(p *process, query string) (cuts []span.Range, err error) {
		status, reply, err := p.call(http.MethodPost, "/v1/datasets/d/rebalance?"+query, "")
		var result wire.Rebalanced
		if err == nil && (status != http.StatusOK || json.Unmarshal(reply, &result) != nil) {
			t.Errorf("rebalance?%s: %d %s", query, status, reply)
		}
		for _, shard := range result.After {
			cuts = append(cuts, shard.Range)
		}
		return cuts, err
	}

	p := serve(t, serveCmd("--data", dir))
	rng := rand.New(rand.NewPCG(4, 4))
	written, outcomes := 0, map[string]int{}
	var usual time.Duration // what a rebalance takes: timed once, then corrected by each outcome
	for round := range rounds {
		goal := fmt.Sprint("shards=", 11+round)
		before := cuts(p)
		after, err := rebalance(p, goal+"&dry_run=true")
		if err != nil || len(after) != 11+round {
			t.Fatalf("the dry run gave %v, %v", after, err)
		}

		var work sync.WaitGroup
		work.Go(func() {
			for ; ; written++ {
				body := fmt.Sprintf(`{"id":"r%[1]d","start":%[1]d,"n":"late"}`+"\n"+`{"id":"w%[2]d","start":%[3]d}`, lateSecond(written, imported), written, imported+written)
				status, reply, err := p.call(http.MethodPost, "/v1/datasets/d/records", body)
				if err != nil {
					return // the server is dead
				}
				if status != http.StatusOK {
					t.Errorf("write %d: %d %s", written, status, reply)
				}
			}
		})
		began, answered := time.Now(), make(chan bool, 1)
		work.Go(func() {
			_, err := rebalance(p, goal)
			answered <- err == nil
		})
		if round == 0 {
			answered <- <-answered
			usual = time.Since(began)
		}
		time.Sleep(time.Duration((0.5 + rng.Float64()) * float64(usual)))
		_ = p.stop(syscall.SIGKILL)
		work.Wait()

		p = serve(t, serveCmd("--data", dir))
		switch got, acknowledged := cuts(p), <-answered; {
		case slices.Equal(got, after):
			outcomes["new"]++
			usual -= usual / 3
		case slices.Equal(got, before) && !acknowledged:
			outcomes["old"]++
			usual += usual / 2
		default:
			t.Fatalf("round %d (acknowledged: %v) left\n%v\nand not the old\n%v\nor the new\n%v", round, acknowledged, got, before, after)
		}
		checkRewritten(t, dir, imported, written)
	}
	t.Logf("the layouts after the kills: %v; %d writes", outcomes, written)
}

// lateSecond spreads the writes over the imported records.
func lateSecond(write, imported int) int { return write * 1031 % imported }

// checkRewritten checks that the dataset is as the acknowledged writes left it.
// The one after them was under way, and may be there or not, but only whole.
func checkRewritten(t *testing.T, dir string, imported, written int) {
	t.Helper()
	got := decodeLines(t, timesplice(t, "query", "d", "--data", dir, "--format", "jsonl"))
	if len(got) == imported+written+1 {
		written++
	}
	count := timesplice(t, "query", "d", "--data", dir, "--count")
	if len(got) != imported+written || strings.TrimSpace(count) != fmt.Sprint(len(got)) {
		t.Fatalf("%d writes left %d records, counted as %s", written, len(got), count)
	}
	late := map[int]bool{}
	for write := range written {
		late[lateSecond(write, imported)] = true
	}
	for i, r := range got {
		id, n := fmt.Sprint("r", i), any(fmt.Sprint(i))
		if i >= imported {
			id, n = fmt.Sprint("w", i-imported), nil
		} else if late[i] {
			n = "late"
		}
		if r.ID != id || r.Start.Unix() != int64(i) || r.Fields["n"] != n {
			t.Fatalf("record %d is %+v, want the id %s and n = %v", i, r, id, n)
		}
	}
}

func TestRebalanceFollowsThePlanAndTheSettings(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	currentBinary.run(t, syntheticTrips("a", 0, 3000, ""), "import", "d", "-", "--data", dir)
	writeFiles(t, dir, fstest.MapFS{"d/dataset.yaml": {Data: []byte("rollover: {align: day, tz: Asia/Tokyo}")}})
	for given, meant := range map[string]string{
		"--shards 3":                     "--shards 3 --align day --tz Asia/Tokyo",
		"--max-bytes 150kB --align hour": "--max-bytes 150kB --align hour --tz Asia/Tokyo",
		"--max-records 999 --tz +05:30":  "--max-records 999 --align day --tz +05:30",
	} {
		var plan, byDefault wire.Plan
		var done wire.Rebalanced
		for command, into := range map[string]any{"plan --dataset d " + meant: &plan, "plan --dataset d " + given: &byDefault, "rebalance d " + given: &done} {
			if err := json.Unmarshal([]byte(timesplice(t, append(strings.Fields(command), "--data", dir, "--format", "json")...)), into); err != nil {
				t.Fatal(err)
			}
		}
		if !slices.Equal(byDefault.Splitters, plan.Splitters) {
			t.Errorf("%s plans %v, and %s plans %v", given, byDefault.Splitters, meant, plan.Splitters)
		}
		if len(done.After) < 2 || !slices.EqualFunc(done.After[1:], plan.Splitters, func(s wire.Planned, cut span.Time) bool { return s.Start == cut }) {
			t.Errorf("%s makes %v, and the plan cuts at %v", given, done.After, plan.Splitters)
		}
	}
}

func TestReleaseRefusesAnAlignedRebalance(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		dir := t.TempDir()
		release.run(t, syntheticTrips("a", 0, 100, ""), "import", "d", "-", "--data", dir)
		server := release.serve(t, dir).url
		currentBinary.run(t, "", "rebalance", "d", "--server", server, "--shards", "2")
		out, err := exec.Command(string(currentBinary), "rebalance", "d", "--server", server, "--align", "day").CombinedOutput()
		if err == nil || !strings.Contains(string(out), "the server is too old") {
			t.Errorf("got %v: %s", err, out)
		}
	})
}

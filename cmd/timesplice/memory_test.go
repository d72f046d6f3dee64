package main

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
)

// shuffledRows returns synthetic rows without ids, in no order and with twins.
func shuffledRows(n int) []byte {
	rng := rand.New(rand.NewPCG(1, 2))
	text := []byte("start,end,n\n")
	for range n {
		start := 1_700_000_000 + rng.IntN(n)
		text = fmt.Appendf(text, "%d,%d,%d\n", start, start+100*rng.IntN(3), rng.IntN(2))
	}
	return text
}

func TestMemoryChangesNoResult(t *testing.T) {
	t.Parallel()
	name := filepath.Join(t.TempDir(), "rows.csv")
	if err := os.WriteFile(name, shuffledRows(60_000), 0o644); err != nil {
		t.Fatal(err)
	}
	var results []string
	for _, c := range []struct{ command, server string }{{"1GB", ""}, {"1MB", ""}, {"1MB", "1MB"}} {
		dir := t.TempDir()
		if c.server != "" {
			serve(t, serveCmd("--data", dir, "--memory", c.server))
		}
		timesplice(t, "import", "d", name, "--data", dir, "--shards", "5", "--memory", c.command)
		plan := timesplice(t, "plan", name, "--shards", "5", "--memory", c.command)
		if stored := timesplice(t, "plan", "--dataset", "d", "--data", dir, "--shards", "5", "--memory", c.command); stored != plan {
			t.Errorf("%+v: the file's plan is\n%s\nand the dataset's\n%s", c, plan, stored)
		}
		results = append(results, plan+timesplice(t, "query", "d", "--data", dir, "--format", "jsonl"))
		if results[len(results)-1] != results[0] || !strings.Contains(plan, "60,000 records") {
			t.Errorf("%+v gives other records, or this other plan:\n%s", c, plan)
		}
	}
}

func TestSignalLeavesNoTemporaryFile(t *testing.T) {
	t.Parallel()
	rows := shuffledRows(200_000)
	for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		for _, args := range [][]string{{"import", "d"}, {"plan"}} {
			dir := t.TempDir()
			cmd := exec.Command("timesplice", append(args, "-", "--shards", "3", "--memory", "1MB")...)
			cmd.Dir, cmd.Env = dir, append(os.Environ(), "TMPDIR="+dir)
			stdin, err := cmd.StdinPipe()
			if err == nil {
				err = cmd.Start()
			}
			if err != nil {
				t.Fatal(err)
			}
			// Once the pipe has taken these, most have been read, which is more than fits.
			if _, err := io.Copy(stdin, bytes.NewReader(rows)); err != nil {
				t.Error(err)
			}
			if err := cmd.Process.Signal(sig); err != nil || cmd.Wait() == nil {
				t.Errorf("%s didn't fail on %v: %v", args[0], sig, err)
			}
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("%s left %v behind on %v", args[0], left, sig)
			}
		}
	}
}

func TestServerDividesMemory(t *testing.T) {
	t.Parallel()
	const mib = 1 << 20
	for flags, want := range map[string]memory.ServerShares{
		"":                {Caches: 512 * mib, Planning: 512 * mib},
		"--memory 512MiB": {Requests: 128 * mib, Writes: 128 * mib, Caches: 64 * mib, Planning: 32 * mib},
		"--memory 16MiB":  {Requests: 32 * mib, Writes: 32 * mib, Caches: 2 * mib, Planning: mib},
		"--memory 512MiB --cache-memory 5MiB --limits-held-memory 7MiB": {Requests: 7 * mib, Writes: 128 * mib, Caches: 5 * mib, Planning: 32 * mib},
	} {
		var s serveCommand
		cmd := s.define()
		if err := cmd.ParseFlags(strings.Fields(flags)); err != nil {
			t.Fatal(err)
		}
		if s.shareMemory(cmd); s.shares != want {
			t.Errorf("%q gives %+v, want %+v", flags, s.shares, want)
		}
	}
}

func TestFileThatOutgrowsMemoryIsRefused(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"import", "d", "-", "--data", t.TempDir()}, {"plan", "-", "--shards", "2"}} {
		cmd := exec.Command("timesplice", append(args, "--memory", "64MiB")...)
		cmd.Stdin = strings.NewReader(strings.Repeat("2024-03-01"+strings.Repeat(",", 2000)+"\n", 1000))
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "over 32 MiB of memory, the limit for one file: raise --memory") {
			t.Errorf("%s: %v\n%.300s", args[0], err, out)
		}
	}
}

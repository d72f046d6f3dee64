package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
)

// build compiles the program as it is shipped.
func build(ctx context.Context, source, binary string) error {
	cmd := exec.CommandContext(ctx, "go", "build", "-o", binary, "./cmd/timesplice")
	cmd.Dir, cmd.Env = source, append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building timesplice in %s (see -source): %w\n%s", source, err, out)
	}
	return nil
}

// binaryPath is where the program has been built.
type binaryPath string

// timesplice is a server in a process of its own, with its defaults except that
// the result cache is off. It is asked over one kept connection on loopback, and
// its times include the writing and reading of JSON at both ends.
type timesplice struct {
	server  *exec.Cmd
	log     bytes.Buffer // to be read once the server has ended
	conn    *connection
	dataset string // its URL
	ranges  []interval
}

func (binary binaryPath) load(ctx context.Context, w *workload, dir string) (system, error) {
	importing := exec.CommandContext(ctx, string(binary), "import", "bench", w.file, "--data", dir,
		"--id", "id", "--start", "start", "--end", "end", "--time-unit", "s")
	if out, err := importing.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("timesplice import: %w\n%s", err, out)
	}

	t := &timesplice{ranges: w.ranges}
	t.server = exec.Command(string(binary), "serve", "--data", dir, "--listen", "127.0.0.1:0", "--no-result-cache")
	t.server.Stderr = &t.log
	stdout, err := t.server.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := t.server.Start(); err != nil {
		return nil, err
	}
	line, _ := bufio.NewReader(stdout).ReadString('\n') // a server that has failed says nothing here
	url, ok := strings.CutPrefix(strings.TrimSpace(line), "Serving on ")
	if !ok {
		return nil, errors.Join(errors.New("timesplice didn't start"), t.Close())
	}
	t.dataset = url + "/v1/datasets/bench"
	if t.conn, err = dial(ctx, strings.TrimPrefix(url, "http://")); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *timesplice) name() string { return "timesplice" }

func (t *timesplice) Close() error {
	if t.conn != nil {
		t.conn.close()
	}
	_ = t.server.Process.Signal(syscall.SIGTERM) // if it has ended already, Wait says how
	if err := t.server.Wait(); err != nil {
		return fmt.Errorf("timesplice serve: %w\n%s", err, &t.log)
	}
	return nil
}

func (t *timesplice) count(ctx context.Context, r interval) (int64, error) {
	var reply struct{ Count int64 }
	err := t.call(ctx, http.MethodGet, fmt.Sprintf("/count?from=%d&to=%d", r[0], r[1]), nil, &reply)
	return reply.Count, err
}

func (t *timesplice) countAll(ctx context.Context) ([]int64, error) {
	body, err := json.Marshal(map[string]any{"ranges": t.ranges, "result": "count"})
	if err != nil {
		return nil, err
	}
	var reply struct{ Results []int64 }
	err = t.call(ctx, http.MethodPost, "/batch", bytes.NewReader(body), &reply)
	return reply.Results, err
}

// countAllByRank is no different: a batch of counts always goes by rank.
func (t *timesplice) countAllByRank(ctx context.Context) ([]int64, error) { return t.countAll(ctx) }

func (t *timesplice) call(ctx context.Context, method, path string, body io.Reader, reply any) error {
	req, err := http.NewRequestWithContext(ctx, method, t.dataset+path, body)
	if err != nil {
		return err
	}
	header, text, err := t.conn.do(req)
	switch {
	case err != nil:
		return err
	case header.Get("X-Cache") == "hit":
		return errors.New("the answer came from the result cache")
	}
	return json.Unmarshal(text, reply)
}

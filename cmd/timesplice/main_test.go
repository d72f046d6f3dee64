package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/timesplice/timesplice/internal/app/wire"
)

// TestMain puts the program on the PATH, so that the tests run it as users do.
func TestMain(m *testing.M) {
	// Under the race detector, every command would otherwise linger for a second.
	if err := os.Setenv("GORACE", "atexit_sleep_ms=0"); err != nil {
		panic(err)
	}
	testscript.Main(m, map[string]func(){"timesplice": main})
}

// timesplice returns the output of a command that must succeed.
func timesplice(t *testing.T, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command("timesplice", args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("timesplice %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return string(out)
}

// process is a running server.
type process struct {
	cmd    *exec.Cmd
	url    string
	client *http.Client   // nil for the default
	stdout *bufio.Scanner // after the line with the URL
	log    bytes.Buffer   // to be read once it has ended
}

func serveCmd(args ...string) *exec.Cmd {
	return exec.Command("timesplice", append([]string{"serve", "--listen", "127.0.0.1:0"}, args...)...)
}

// launch starts a server and waits until it is ready.
func launch(cmd *exec.Cmd) (*process, error) { return launchFor(nil, cmd) }

// launchFor is launch for a server that only that client can call.
func launchFor(client *http.Client, cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, client: client}
	cmd.Stderr = &p.log
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.stdout = bufio.NewScanner(stdout)
	p.stdout.Scan()
	var ok bool
	p.url, ok = strings.CutPrefix(p.stdout.Text(), "Serving on ")
	if !ok || !eventually(func() bool { status, _, _ := p.call(http.MethodGet, "/readyz", ""); return status == http.StatusOK }) {
		return nil, errors.Join(errors.New("the server didn't get ready"), p.stop(syscall.SIGKILL))
	}
	return p, nil
}

// serve launches a server that must end cleanly with the test, if not before.
func serve(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p, err := launch(cmd)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := p.stop(syscall.SIGTERM); err != nil {
			t.Error(err)
		}
	})
	return p
}

// stop signals the server, if it is running, and returns how it ended.
func (p *process) stop(sig syscall.Signal) error {
	if p.cmd.ProcessState != nil {
		return nil
	}
	if err := errors.Join(p.cmd.Process.Signal(sig), p.cmd.Wait()); err != nil {
		return fmt.Errorf("server: %w\n%s", err, &p.log)
	}
	return nil
}

func (p *process) call(method, path, body string) (status int, reply []byte, err error) {
	req, err := http.NewRequest(method, p.url+path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	resp, err := cmp.Or(p.client, http.DefaultClient).Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	reply, err = io.ReadAll(resp.Body)
	return resp.StatusCode, reply, err
}

func get[T any](t *testing.T, p *process, path string) (value T) {
	t.Helper()
	status, reply, err := p.call(http.MethodGet, path, "")
	if err != nil || status != http.StatusOK || json.Unmarshal(reply, &value) != nil {
		t.Fatalf("GET %s: %d %.300s, %v", path, status, reply, err)
	}
	return value
}

// sealed returns the sealed shards of the dataset d, which must have no rejected entry.
func sealed(t *testing.T, p *process) []wire.Shard {
	t.Helper()
	listing := get[wire.Listing](t, p, "/v1/datasets/d/shards")
	if len(listing.Rejected) > 0 {
		t.Errorf("rejected: %+v", listing.Rejected)
	}
	return slices.DeleteFunc(listing.Shards, func(s wire.Shard) bool { return s.State != "sealed" })
}

// eventually polls, for long enough that only a fault makes it give up.
func eventually(holds func() bool) bool {
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// record is a record as a client sees it. An open end is the zero time.
type record struct {
	ID         string
	Start, End time.Time
	Fields     map[string]any
}

func decodeLines(t *testing.T, text string) (records []record) {
	t.Helper()
	for line := range strings.Lines(text) {
		var r record
		if err := json.Unmarshal([]byte(line), &r); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		records = append(records, r)
	}
	return records
}

package main

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/announce"
	"github.com/timesplice/timesplice/router"
)

func imported(t *testing.T, records int) (dir string) {
	dir = t.TempDir()
	timesplice(t, "import", "d", pointsFile(t, records), "--data", dir, "--shards", "4")
	return dir
}

// fails runs a command that must exit with status 1 and mention something.
func fails(t *testing.T, mention string, args ...string) (stdout string) {
	t.Helper()
	out, err := exec.Command("timesplice", args...).Output()
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		t.Fatalf("timesplice %q: %v", args, err)
	}
	if exit.ExitCode() != exitFailed || !strings.Contains(string(exit.Stderr), mention) {
		t.Errorf("timesplice %q: %v, want 1 and %q in:\n%s", args, err, mention, exit.Stderr)
	}
	return string(out)
}

// background starts a command and returns its standard error.
func background(t *testing.T, cmd *exec.Cmd) *bufio.Reader {
	t.Helper()
	stderr, err := cmd.StderrPipe()
	if err = errors.Join(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	return bufio.NewReader(stderr)
}

func TestCommandsTakeTurns(t *testing.T) {
	t.Parallel()
	dir := imported(t, 100)
	holder, err := router.Open(dir, router.Options{})
	if err != nil {
		t.Fatal(err)
	}
	var queries sync.WaitGroup
	for range 4 {
		var out strings.Builder
		cmd := exec.CommandContext(t.Context(), "timesplice", "query", "d", "--data", dir, "--count")
		cmd.Stdout = &out
		if line, _ := background(t, cmd).ReadString('\n'); !strings.Contains(line, "waiting for another command") {
			t.Errorf("a command that must wait says %q", line)
		}
		queries.Go(func() {
			if err := cmd.Wait(); err != nil || out.String() != "100\n" {
				t.Errorf("got %q, %v", out.String(), err)
			}
		})
	}
	if err := holder.Close(); err != nil {
		t.Error(err)
	}
	queries.Wait()
}

func TestAnnouncementThatLeadsElsewhere(t *testing.T) {
	t.Parallel()
	p, dir := serve(t, serveCmd("--data", imported(t, 10))), t.TempDir()
	withdraw, err := announce.Server{URL: p.url, Instance: "one in another container"}.Publish(dir, "")
	if err != nil {
		t.Fatal(err)
	}
	fails(t, "another server answers there", "query", "d", "--data", dir)
	if err := withdraw(); err != nil {
		t.Error(err)
	}
}

func TestServerOfAnotherProgram(t *testing.T) {
	t.Parallel()
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<html>welcome</html>")
	}))
	defer other.Close()
	if out := fails(t, "is it a timesplice server?", "query", "d", "--format", "csv", "--server", other.URL); out != "" {
		t.Errorf("printed %q", out)
	}
}

func TestBrokenStreamFails(t *testing.T) {
	t.Parallel()
	dir := imported(t, 8000)
	p := serve(t, serveCmd("--data", dir))
	last := sealed(t, p)[3].Name
	if err := p.stop(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	tables, _ := filepath.Glob(filepath.Join(dir, "d", last, "*.sst"))
	if err := os.Truncate(tables[0], 10); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		for _, format := range []string{"table", "csv", "jsonl"} {
			fails(t, last, "query", "d", "--data", dir, "--format", format)
		}
		if p.cmd.ProcessState != nil {
			p = serve(t, serveCmd("--data", dir))
		}
	}
}

func TestReaderThatLeavesEarly(t *testing.T) {
	t.Parallel()
	cmd := exec.Command("timesplice", "query", "d", "--data", imported(t, 20_000), "--format", "jsonl")
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	stderr := background(t, cmd)
	_, err = stdout.Read(make([]byte, 10))
	err = errors.Join(err, stdout.Close())
	said, _ := io.ReadAll(stderr)
	if err = errors.Join(err, cmd.Wait()); err != nil || len(said) > 0 {
		t.Errorf("%v\n%s", err, said)
	}
}

func TestInterruptedImport(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "data")
	cmd := exec.CommandContext(t.Context(), "timesplice", "import", "d", pointsFile(t, 10), "-", "--data", dir)
	stdin, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	defer stdin.Close()
	stderr := background(t, cmd)
	// Once it has named the first file's columns, it waits for standard input.
	_, err = stderr.ReadString('\n')
	if err = errors.Join(err, cmd.Process.Signal(os.Interrupt)); err != nil {
		t.Fatal(err)
	}
	said, _ := io.ReadAll(stderr)
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != exitFailed || !strings.Contains(string(said), "interrupted") {
		t.Errorf("%v\n%s", err, said)
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("the data directory was made")
	}
}

func TestClosedPipeHidesNoOtherFailure(t *testing.T) {
	closed := &os.PathError{Op: "write", Path: "/dev/stdout", Err: syscall.EPIPE}
	if !isClosedPipe(errors.Join(closed, nil)) || isClosedPipe(errors.Join(errors.New("a bad row"), closed)) {
		t.Error("a command must succeed if the closed pipe is its only failure, and only then")
	}
}

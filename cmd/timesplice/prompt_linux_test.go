package main

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/timesplice/timesplice/internal/app/wire"
)

// onTerminal starts a command on a terminal of its own. The function types keys, and waits for a text.
func onTerminal(t *testing.T, cmd *exec.Cmd) func(keys, awaited string) {
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	must(err)
	user := os.NewFile(uintptr(fd), "terminal")
	t.Cleanup(func() { must(user.Close()) })
	must(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	must(err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(err)
	defer terminal.Close()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	must(cmd.Start())
	must(user.SetDeadline(time.Now().Add(2 * time.Minute)))
	screen := bufio.NewReader(user)
	return func(keys, awaited string) {
		t.Helper()
		_, err := user.WriteString(keys)
		for shown := []byte{}; !strings.HasSuffix(string(shown), awaited); {
			var next byte
			if next, err = screen.ReadByte(); err != nil {
				t.Fatalf("after %q, the terminal shows %q and not %q: %v", keys, shown, awaited, err)
			}
			shown = append(shown, next)
		}
		must(err)
	}
}

func TestPrompt(t *testing.T) {
	t.Parallel()
	running := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", wire.JSON)
		switch q := r.FormValue("q"); q {
		case "slow":
			close(running)
			<-r.Context().Done()
		case "bad":
			w.WriteHeader(http.StatusNotFound)
			fmt.Fprint(w, `{"error": {"code": "not_found", "message": "no route /v1/sql: …"}}`)
		default:
			fmt.Fprintf(w, `{"columns": [{"name": "q", "type": "text"}], "rows": [[%q], ["\u001b[2J"]]}`, "<"+q+">")
		}
	}))
	t.Cleanup(server.Close)
	const prompt = "timesplice> "
	cmd := exec.CommandContext(t.Context(), "timesplice", "sql", "--server", server.URL)
	press := onTerminal(t, cmd)
	press("", prompt)
	press("one\t';'\r", "-> ")
	press("two;\r", `<one ';'\ntwo>`+"\r\n"+`\x1b[2J`+"\r\n"+prompt)
	press("\x1b[A\r", "<two>")
	press("", prompt)
	press("dropped\rtoo\x03", prompt)
	press("bad; skipped;\r", "upgrade the server\r\n"+prompt)
	press("slow;\r", "\n")
	<-running
	press("\x03", "interrupted\r\n"+prompt)
	press("three;\r", "<three>")
	press("", prompt)
	press("\x04", "")
	if err := cmd.Wait(); err != nil {
		t.Error(err)
	}

	cmd = exec.CommandContext(t.Context(), "timesplice", "sql", "one", "--format", "parquet", "--server", server.URL)
	onTerminal(t, cmd)("", "a terminal can't show Parquet")
	if cmd.Wait() == nil {
		t.Error("writing Parquet to a terminal succeeded")
	}
}

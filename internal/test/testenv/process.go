package testenv

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"testing"
	"time"
)

// Process is a server program that a test has started.
type Process struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start runs cmd and waits until ready returns true. If the program exits first or takes
// over a minute, the error includes its log. Otherwise the caller must stop it.
func Start(cmd *exec.Cmd, ready func() bool) (*Process, error) {
	var log bytes.Buffer
	cmd.Stderr, cmd.WaitDelay = &log, time.Second // a child process may keep the pipe open
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd, make(chan struct{})}
	go func() {
		_ = cmd.Wait() // it was stopped, or its log says why it exited
		close(p.exited)
	}()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		select {
		case <-p.exited:
			return nil, fmt.Errorf("%s exited:\n%s", cmd.Path, &log)
		case <-time.After(20 * time.Millisecond):
		}
		if ready() {
			return p, nil
		}
	}
	p.Stop(os.Kill)
	return nil, fmt.Errorf("%s didn't become ready:\n%s", cmd.Path, &log)
}

// Stop sends the signal and waits for the program to exit. It does nothing if p is nil or
// has already exited.
func (p *Process) Stop(signal os.Signal) {
	if p != nil {
		_ = p.cmd.Process.Signal(signal) // fails only if it has exited
		<-p.exited
	}
}

// Healthy reports whether a GET of url returns status 200.
func Healthy(url string) bool {
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Get(url)
	if err != nil {
		return false
	}
	defer reply.Body.Close()
	return reply.StatusCode == http.StatusOK
}

// UnusedAddress returns a loopback address whose port was free a moment ago.
func UnusedAddress(tb testing.TB) string {
	tb.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(tb, err)
	defer l.Close()
	return l.Addr().String()
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

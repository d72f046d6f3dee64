// Package testenv provides the programs, servers and data that some tests need. If one is
// missing, the test is skipped with the reason. With CI=true it fails instead.
package testenv

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Lack skips a test for want of something, or fails it in CI.
func Lack(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("CI must provide %s", what)
	}
	tb.Skipf("needs %s", what)
}

// Data returns the path of a file of the public test data, which is in
// shared/data next to the checkout.
func Data(tb testing.TB, name string) string {
	tb.Helper()
	// A test runs in its package's directory. With -trimpath, nothing else says where that is.
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		path := filepath.Join(filepath.Dir(dir), "shared", "data", name)
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	Lack(tb, "../shared/data/"+name)
	return ""
}

// Program returns the path of an installed program.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Lack(tb, "the program "+name)
	}
	return path
}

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

// Etcd is a single-member etcd cluster on loopback, private to one test.
type Etcd struct {
	URL  string
	Data string   // its data directory
	Args []string // a test may change them before it calls Start

	tb      testing.TB
	program string
	server  *Process
}

// StartEtcd starts an etcd that runs until the test ends.
func StartEtcd(tb testing.TB) *Etcd {
	tb.Helper()
	e := &Etcd{tb: tb, program: Program(tb, "etcd"), URL: "http://" + UnusedAddress(tb), Data: filepath.Join(tb.TempDir(), "etcd")}
	peer := "http://" + UnusedAddress(tb)
	e.Args = []string{
		"--data-dir", e.Data, "--heartbeat-interval", "50", "--election-timeout", "500",
		"--listen-client-urls", e.URL, "--advertise-client-urls", e.URL,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default=" + peer,
	}
	tb.Cleanup(e.Stop)
	e.Start()
	return e
}

// Start starts etcd again after Stop.
func (e *Etcd) Start() {
	e.tb.Helper()
	var err error
	e.server, err = Start(exec.Command(e.program, e.Args...), func() bool { return Healthy(e.URL + "/health") })
	must(e.tb, err)
}

// Stop kills etcd.
func (e *Etcd) Stop() { e.server.Stop(os.Kill) }

package testenv

import (
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Etcd is a member of a test's own, on loopback.
type Etcd struct {
	URL  string
	Data string   // its directory
	Args []string // a test may add to them before a Start

	tb      testing.TB
	program string
	server  *exec.Cmd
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

// Start starts it again after Stop.
func (e *Etcd) Start() {
	e.tb.Helper()
	server := exec.Command(e.program, e.Args...)
	if err := server.Start(); err != nil {
		e.tb.Fatal(err)
	}
	e.server = server
	for deadline := time.Now().Add(time.Minute); !e.healthy(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			e.tb.Fatal("etcd didn't get healthy")
		}
	}
}

func (e *Etcd) healthy() bool {
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Get(e.URL + "/health")
	if err != nil {
		return false
	}
	defer reply.Body.Close()
	return reply.StatusCode == http.StatusOK
}

// Stop kills it.
func (e *Etcd) Stop() {
	if e.server != nil {
		_, _ = e.server.Process.Kill(), e.server.Wait() // it is gone either way
		e.server = nil
	}
}

// UnusedAddress returns a port on loopback that was free just now.
func UnusedAddress(tb testing.TB) string {
	tb.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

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

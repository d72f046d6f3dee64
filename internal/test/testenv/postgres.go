//go:build unix

package testenv

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Postgres is a cluster of a test's own, on a private socket.
type Postgres struct {
	URL string // of its database, for the superuser

	tb       testing.TB
	bin, dir string
	owner    syscall.SysProcAttr
	server   *exec.Cmd
}

// StartPostgres makes a cluster that runs until the test ends. Its version is that of
// the initdb on the PATH, if there is one.
func StartPostgres(tb testing.TB) *Postgres {
	tb.Helper()
	chosen, _ := exec.LookPath("initdb")
	installed, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // Debian keeps it off the PATH
	initdb, err := filepath.EvalSymlinks(Program(tb, cmp.Or(chosen, cmp.Or(installed...), "initdb")))
	if err != nil {
		tb.Fatal(err)
	}
	dir, err := os.MkdirTemp("", "pg") // short enough for a socket
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = os.RemoveAll(dir) })
	p := &Postgres{URL: "postgres://postgres@/postgres?host=" + dir, tb: tb, bin: filepath.Dir(initdb), dir: dir}
	if os.Getuid() == 0 { // which PostgreSQL refuses to be
		const nobody = 65534
		p.owner.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		err = os.Chown(dir, nobody, nobody)
	}
	if out, failed := p.command("initdb", "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C").CombinedOutput(); failed != nil {
		tb.Fatalf("initdb: %v\n%s", errors.Join(err, failed), out)
	}
	tb.Cleanup(p.Stop)
	p.Start()
	return p
}

func (p *Postgres) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(p.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr = p.dir, &p.owner
	// No other PG variable gets through, to lead psql to another server.
	cmd.Env = []string{"PGHOST=" + p.dir, "PGUSER=postgres", "PGDATA=" + filepath.Join(p.dir, "data"), "PGCLIENTENCODING=UTF8"}
	return cmd
}

// Start starts the server again after Stop.
func (p *Postgres) Start() {
	p.tb.Helper()
	// The settings are those most likely to misread a time.
	server := p.command("postgres", "-F", "-k", p.dir, "-c", "listen_addresses=", "-c", "DateStyle=SQL,DMY", "-c", "TimeZone=Asia/Kathmandu")
	if err := server.Start(); err != nil {
		p.tb.Fatal(err)
	}
	p.server = server
	for deadline := time.Now().Add(time.Minute); p.command("pg_isready").Run() != nil; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.tb.Fatal("PostgreSQL didn't get ready")
		}
	}
}

// Stop ends the server and its sessions.
func (p *Postgres) Stop() {
	if p.server != nil {
		_ = errors.Join(p.server.Process.Signal(syscall.SIGINT), p.server.Wait()) // it is gone either way
		p.server = nil
	}
}

// Run feeds psql a script, and returns the rows that it printed.
func (p *Postgres) Run(tb testing.TB, script string) string {
	tb.Helper()
	cmd := p.command("psql", "--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1")
	cmd.Stdin = strings.NewReader("SET client_min_messages = warning;\n" + script)
	out, err := cmd.CombinedOutput()
	if err != nil {
		tb.Fatalf("psql: %v\n%s", err, out)
	}
	return string(out)
}

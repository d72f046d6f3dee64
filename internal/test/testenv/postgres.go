//go:build unix

package testenv

import (
	"cmp"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/fstest"
)

// Postgres is a PostgreSQL cluster on a Unix socket, private to one test.
type Postgres struct {
	URL string // of its database, for the superuser

	tb       testing.TB
	bin, dir string
	owner    syscall.SysProcAttr
	server   *Process
}

// StartPostgres creates a cluster that runs until the test ends. Its version is that of
// the initdb on the PATH, if there is one.
func StartPostgres(tb testing.TB) *Postgres {
	tb.Helper()
	chosen, _ := exec.LookPath("initdb")
	installed, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // Debian keeps it off the PATH
	initdb, err := filepath.EvalSymlinks(Program(tb, cmp.Or(chosen, cmp.Or(installed...), "initdb")))
	must(tb, err)
	dir, err := os.MkdirTemp("", "pg") // a socket's path must be short
	must(tb, err)
	tb.Cleanup(func() { _ = os.RemoveAll(dir) })
	p := &Postgres{URL: "postgres://postgres@/postgres?host=" + dir, tb: tb, bin: filepath.Dir(initdb), dir: dir}
	if os.Getuid() == 0 { // PostgreSQL refuses to run as root
		const nobody = 65534
		p.owner.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	must(tb, p.createFiles())
	tb.Cleanup(p.Stop)
	p.Start()
	return p
}

// newCluster holds the files that initdb has made. Copying them is much faster than running it again.
var newCluster struct {
	sync.Mutex
	bin   string
	files fstest.MapFS
}

// createFiles fills the cluster's directory.
func (p *Postgres) createFiles() error {
	newCluster.Lock()
	defer newCluster.Unlock()
	data := filepath.Join(p.dir, "data")
	if newCluster.bin == p.bin {
		return cmp.Or(os.CopyFS(data, newCluster.files), os.Chmod(data, 0o700), p.ownFiles())
	}
	if err := p.ownFiles(); err != nil {
		return err
	}
	initdb := p.command("initdb", "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C")
	if out, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, out)
	}
	made, files := os.DirFS(data), fstest.MapFS{}
	err := fs.WalkDir(made, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if files[name] = (&fstest.MapFile{Mode: entry.Type()}); !entry.IsDir() {
			files[name].Data, err = fs.ReadFile(made, name)
		}
		return err
	})
	if err == nil {
		newCluster.bin, newCluster.files = p.bin, files
	}
	return err
}

// ownFiles gives the cluster's directory to the server's user.
func (p *Postgres) ownFiles() error {
	user := p.owner.Credential
	if user == nil {
		return nil
	}
	return filepath.WalkDir(p.dir, func(path string, _ fs.DirEntry, err error) error {
		return cmp.Or(err, os.Chown(path, int(user.Uid), int(user.Gid)))
	})
}

func (p *Postgres) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(p.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr = p.dir, &p.owner
	// The environment is replaced, so that no inherited PG variable points psql at another server.
	cmd.Env = []string{"PGHOST=" + p.dir, "PGUSER=postgres", "PGDATA=" + filepath.Join(p.dir, "data"), "PGCLIENTENCODING=UTF8"}
	return cmd
}

// Start starts the server again after Stop.
func (p *Postgres) Start() {
	p.tb.Helper()
	// These settings are the most likely to expose a misread time.
	server := p.command("postgres", "-F", "-k", p.dir, "-c", "listen_addresses=", "-c", "DateStyle=SQL,DMY", "-c", "TimeZone=Asia/Kathmandu")
	var err error
	p.server, err = Start(server, func() bool { return p.command("pg_isready").Run() == nil })
	must(p.tb, err)
}

// Stop ends the server and its sessions.
func (p *Postgres) Stop() { p.server.Stop(os.Interrupt) }

// Psql returns a command that runs psql on the cluster's database.
func (p *Postgres) Psql(args ...string) *exec.Cmd {
	return p.command("psql", append([]string{"--no-psqlrc", "--quiet"}, args...)...)
}

// Run executes a script with psql, and returns the rows that it printed.
func (p *Postgres) Run(tb testing.TB, script string) string {
	tb.Helper()
	cmd := p.Psql("--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1")
	cmd.Stdin = strings.NewReader("SET client_min_messages = warning;\n" + script)
	out, err := cmd.CombinedOutput()
	if err != nil {
		tb.Fatalf("psql: %v\n%s", err, out)
	}
	return string(out)
}

// StartPgBouncer runs PgBouncer in transaction mode in front of the cluster until the test
// ends, and returns its URL. All its clients share one session of the server.
func (p *Postgres) StartPgBouncer() (url string) {
	p.tb.Helper()
	chosen, _ := exec.LookPath("pgbouncer")
	program := Program(p.tb, cmp.Or(chosen, "/usr/sbin/pgbouncer"))
	const port = 6432 // only names a socket in the cluster's directory
	config := filepath.Join(p.dir, "pgbouncer.ini")
	err := os.WriteFile(config, fmt.Appendf(nil, `[databases]
postgres = host=%[1]s user=postgres
[pgbouncer]
unix_socket_dir = %[1]s
listen_port = %[2]d
auth_type = any
pool_mode = transaction
default_pool_size = 1
`, p.dir, port), 0o644)
	must(p.tb, err)
	cmd := exec.Command(program, config)
	cmd.Dir, cmd.SysProcAttr = p.dir, &p.owner
	pooler, err := Start(cmd, func() bool {
		conn, err := net.Dial("unix", filepath.Join(p.dir, fmt.Sprint(".s.PGSQL.", port)))
		return err == nil && conn.Close() == nil
	})
	must(p.tb, err)
	p.tb.Cleanup(func() { pooler.Stop(os.Kill) })
	return fmt.Sprintf("postgres://postgres@:%d/postgres?host=%s", port, p.dir)
}

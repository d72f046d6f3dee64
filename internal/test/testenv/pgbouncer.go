//go:build unix

package testenv

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// StartPgBouncer puts PgBouncer in transaction mode before the cluster, until the test
// ends, and returns its URL. All its clients share one session of the server.
func (p *Postgres) StartPgBouncer() (url string) {
	p.tb.Helper()
	chosen, _ := exec.LookPath("pgbouncer")
	program := Program(p.tb, cmp.Or(chosen, "/usr/sbin/pgbouncer"))
	const port = 6432 // only the name of a socket in the cluster's directory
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
	pooler := exec.Command(program, config)
	pooler.Dir, pooler.SysProcAttr = p.dir, &p.owner
	if err := errors.Join(err, pooler.Start()); err != nil {
		p.tb.Fatal(err)
	}
	p.tb.Cleanup(func() { _ = errors.Join(pooler.Process.Kill(), pooler.Wait()) }) // it is gone either way
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		conn, err := net.Dial("unix", filepath.Join(p.dir, fmt.Sprint(".s.PGSQL.", port)))
		if err == nil {
			_ = conn.Close()
			return fmt.Sprintf("postgres://postgres@:%d/postgres?host=%s", port, p.dir)
		} else if time.Now().After(deadline) {
			p.tb.Fatal("PgBouncer didn't get ready: ", err)
		}
	}
}

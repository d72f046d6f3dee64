//go:build unix

package testenv

import (
	"bytes"
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// StartMariaDB runs a MariaDB server until the test ends, and returns the path of its Unix socket.
// The user root needs no password. The server has the empty database test, and knows the given time zones.
func StartMariaDB(tb testing.TB, zones ...string) (socket string) {
	tb.Helper()
	chosen, _ := exec.LookPath("mariadbd")
	program := Program(tb, cmp.Or(chosen, "/usr/sbin/mariadbd"))
	dir, err := os.MkdirTemp("", "maria") // a socket's path must be short
	must(tb, err)
	tb.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket = filepath.Join(dir, "socket")
	options := []string{
		"--no-defaults", "--datadir=" + filepath.Join(dir, "data"), "--tmpdir=" + dir,
		"--innodb-buffer-pool-size=16M", "--innodb-log-file-size=4M", "--key-buffer-size=1M", "--aria-pagecache-buffer-size=8M",
	}
	if os.Getuid() == 0 {
		options = append(options, "--user=root")
	}
	run := func(input []byte, name string, args ...string) []byte {
		tb.Helper()
		var log bytes.Buffer
		cmd := exec.Command(Program(tb, name), args...)
		cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &log
		out, err := cmd.Output()
		if err != nil {
			tb.Fatalf("%s: %v\n%s%s", name, err, out, &log)
		}
		return out
	}
	run(nil, "mariadb-install-db", append(options, "--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve")...)
	client := []string{"--no-defaults", "--protocol=socket", "--socket=" + socket, "--user=root", "mysql"}
	server, err := Start(exec.Command(program, append(options, "--skip-networking", "--socket="+socket, "--default-time-zone=+00:00")...), func() bool {
		return exec.Command("mariadb", client...).Run() == nil
	})
	must(tb, err)
	tb.Cleanup(func() { server.Stop(os.Kill) })
	script := []byte("CREATE DATABASE test;\n")
	for _, zone := range zones {
		script = append(script, run(nil, "mariadb-tzinfo-to-sql", filepath.Join("/usr/share/zoneinfo", zone), zone)...)
	}
	run(script, "mariadb", client...)
	return socket
}

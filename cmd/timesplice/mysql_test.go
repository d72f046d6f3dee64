//go:build gms_pure_go

package main

import (
	"database/sql"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	driver "github.com/go-sql-driver/mysql"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
)

// mysqlAddress reads the address from the server's banner.
func mysqlAddress(t *testing.T, p *process) string {
	for p.stdout.Scan() {
		var host, port string
		if _, err := fmt.Sscanf(p.stdout.Text(), "MySQL clients connect with: mariadb --host %s --port %s", &host, &port); err == nil {
			return net.JoinHostPort(host, port)
		}
	}
	t.Fatal("the banner doesn't say how to connect")
	return ""
}

// Nothing is bound here: check decides before serve listens.
func TestMySQLIsOpenOnlyOnLoopback(t *testing.T) {
	for flags, want := range map[string]bool{
		"--mysql 127.0.0.1:7406": true, "--mysql 7406": false, "--mysql :7406": false,
		"--mysql :7406 --no-auth": true, "--mysql :7406 --config " + newSite(t).config: true,
	} {
		var s serveCommand
		cmd := s.define()
		if err := errors.Join(cmd.ParseFlags(strings.Fields(flags)), configure(cmd, new(console.Console)), s.check(cmd, nil)); (err == nil) != want {
			t.Errorf("%s: %v", flags, err)
		}
	}
}

func TestDemosShareNoMySQLPort(t *testing.T) {
	var first, second, plain mysqlServer
	err := errors.Join(first.listen(true), second.listen(true), plain.listen(false))
	defer first.close()
	defer second.close()
	if err != nil || first.listener.Addr().String() == second.listener.Addr().String() || plain.listener != nil {
		t.Errorf("%v: %v, %v and %v", err, first.listener, second.listener, plain.listener)
	}
}

func TestMySQLHasTheServersTokensAndTLS(t *testing.T) {
	t.Parallel()
	s, dir := newSite(t), t.TempDir()
	timesplice(t, "import", "d", pointsFile(t, 3), "--data", dir)
	config := driver.NewConfig()
	config.Addr, config.Passwd = mysqlAddress(t, s.serve("--data", dir, "--mysql", "127.0.0.1:0")), readerToken
	config.TLS = s.transport.TLSClientConfig.Clone()
	connector, err := driver.NewConnector(config)
	if err != nil {
		t.Fatal(err)
	}
	db := sql.OpenDB(connector)
	defer db.Close()
	var count int
	if err := db.QueryRow("SELECT count(*) FROM d").Scan(&count); err != nil || count != 3 {
		t.Errorf("%d records, %v", count, err)
	}
}

func TestMySQLSharesTheLimitOnConnections(t *testing.T) {
	t.Parallel()
	p := serve(t, serveCmd("--data", t.TempDir(), "--mysql", "127.0.0.1:0", "--limits-connections", "2"))
	idle, err := net.Dial("tcp", mysqlAddress(t, p))
	if err != nil {
		t.Fatal(err)
	}
	defer idle.Close()
	// It logs in, since a connection that doesn't would soon be closed anyway.
	greeting := make([]byte, 1024)
	_, greeted := idle.Read(greeting)
	_, sent := io.WriteString(idle, "\x22\x00\x00\x01\x00\x82"+strings.Repeat("\x00", 32))
	n, answered := idle.Read(greeting)
	if err := errors.Join(greeted, sent, answered); err != nil || greeting[4] != 0 {
		t.Fatalf("%q, %v", greeting[:n], err)
	}
	for range 2 {
		c, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
	}
	if n, err := idle.Read(greeting); err == nil {
		t.Errorf("the idle connection got %q", greeting[:n])
	}
}

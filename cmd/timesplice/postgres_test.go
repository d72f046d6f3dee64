//go:build unix

package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/testenv"
	"github.com/timesplice/timesplice/internal/wire"
)

// startPostgres runs a cluster of the test's own on a private socket, and returns
// a function that feeds psql a script and returns the rows it printed.
func startPostgres(t *testing.T) (psql func(script string) string) {
	installed, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // Debian keeps it off the PATH
	initdb, err := filepath.EvalSymlinks(testenv.Program(t, cmp.Or(append(installed, "initdb")...)))
	if err != nil {
		t.Fatal(err)
	}
	dir, err := os.MkdirTemp("", "pg") // short enough for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	var owner syscall.SysProcAttr
	if os.Getuid() == 0 { // which PostgreSQL refuses to be
		const nobody = 65534
		owner.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		err = os.Chown(dir, nobody, nobody)
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(filepath.Dir(initdb), name), args...)
		cmd.Dir, cmd.SysProcAttr = dir, &owner
		// No other PG variable gets through, to lead psql to another server.
		cmd.Env = []string{"PGHOST=" + dir, "PGUSER=postgres", "PGDATA=" + filepath.Join(dir, "data"), "PGCLIENTENCODING=UTF8"}
		return cmd
	}
	if out, failed := command("initdb", "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C").CombinedOutput(); failed != nil {
		t.Fatalf("initdb: %v\n%s", errors.Join(err, failed), out)
	}
	// The settings are those most likely to misread a time.
	server := command("postgres", "-F", "-k", dir, "-c", "listen_addresses=", "-c", "DateStyle=SQL,DMY", "-c", "TimeZone=Asia/Kathmandu")
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = errors.Join(server.Process.Signal(syscall.SIGINT), server.Wait()) })
	if !eventually(func() bool { return command("pg_isready").Run() == nil }) {
		t.Fatal("PostgreSQL didn't get ready")
	}
	return func(script string) string {
		t.Helper()
		cmd := command("psql", "--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1")
		cmd.Stdin = strings.NewReader("SET client_min_messages = warning;\n" + script)
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("psql: %v\n%s", err, out)
		}
		return string(out)
	}
}

func TestPostgresFilesRowsAsPlanned(t *testing.T) {
	t.Parallel()
	psql := startPostgres(t)
	psql(`CREATE SCHEMA "my schema"; CREATE TABLE own (placed_at timestamptz, note text) PARTITION BY RANGE (placed_at);`)

	// Synthetic: long records from year 46 to 9999, with microseconds and shared starts.
	var file, starts strings.Builder
	file.WriteString("start,end\n")
	for i := range 600 {
		at := time.Date([]int{46, 46, 1969, 2024, 2024, 9999}[i%6], 1, 2, 3, 4, 5, 0, time.UTC).Add(time.Duration(i*i%97) * 1_000_001_000)
		fmt.Fprintf(&file, "%s,9999-12-31T00:00:00Z\n", at.Format(time.RFC3339Nano))
		fmt.Fprintln(&starts, at.Format(time.RFC3339Nano))
	}
	name := filepath.Join(t.TempDir(), "long.csv")
	if err := os.WriteFile(name, []byte(file.String()), 0o644); err != nil {
		t.Fatal(err)
	}

	long := strings.Repeat("ø", 31)
	for _, c := range []struct {
		shards, table, column string // as SQL spells them
		flags                 []string
	}{
		{"12", "records", "start", nil},
		{"1", "one", `"end"`, []string{"--table", "one", "--column", "end"}},
		{"5", "own", "placed_at", []string{"--table", "own", "--column", "placed_at"}},
		{"7", `"my schema"."O'Neil's ""big"" table; -- \x :a"`, `"Began at"`,
			[]string{"--schema", "my schema", "--table", `O'Neil's "big" table; -- \x :a`, "--column", "Began at"}},
		{"120", long + "a", "start", []string{"--table", long + "a"}},
		{"120", long + "b", "start", []string{"--table", long + "b"}},
	} {
		var plan wire.Plan
		if err := json.Unmarshal([]byte(timesplice(t, "plan", name, "--shards", c.shards, "--by-start", "--format", "json")), &plan); err != nil {
			t.Fatal(err)
		}
		var want strings.Builder
		for _, b := range plan.Buckets {
			fmt.Fprintln(&want, b.Records)
		}
		ddl := timesplice(t, append([]string{"plan", name, "--shards", c.shards, "--format", "postgres"}, c.flags...)...)
		got := psql(ddl + fmt.Sprintf("COPY %[1]s (%[2]s) FROM STDIN;\n%[3]s\\.\nSELECT count(*) FROM %[1]s GROUP BY tableoid ORDER BY min(%[2]s);",
			c.table, c.column, &starts))
		if got != want.String() || plan.Copies != 0 || plan.Records != 600 {
			t.Errorf("%s: the partitions hold\n%sand the plan says\n%s", c.table, got, &want)
		}
	}
}

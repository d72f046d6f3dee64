//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

func TestPostgresFilesRowsAsPlanned(t *testing.T) {
	t.Parallel()
	server := testenv.StartPostgres(t)
	server.Run(t, `CREATE SCHEMA "my schema"; CREATE TABLE own (placed_at timestamptz, note text) PARTITION BY RANGE (placed_at);`)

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
		got := server.Run(t, ddl+fmt.Sprintf("COPY %[1]s (%[2]s) FROM STDIN;\n%[3]s\\.\nSELECT count(*) FROM %[1]s GROUP BY tableoid ORDER BY min(%[2]s);",
			c.table, c.column, &starts))
		if got != want.String() || plan.Copies != 0 || plan.Records != 600 {
			t.Errorf("%s: the partitions hold\n%sand the plan says\n%s", c.table, got, &want)
		}
	}
}

//go:build unix

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/app/planner"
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

func TestPlanOfALiveTable(t *testing.T) {
	t.Parallel()
	server := testenv.StartPostgres(t)
	// Synthetic: a row an hour in 2025, and one stray.
	server.Run(t, `CREATE TABLE plain AS SELECT generate_series(timestamptz '2025-01-01 00:00+00', '2025-12-31 23:00+00', '1 hour') AS at;
		CREATE TABLE days AS SELECT (at AT TIME ZONE 'UTC')::date AS at FROM plain;
		CREATE TABLE keyed AS SELECT at, row_number() OVER () AS id FROM plain; ALTER TABLE keyed ADD PRIMARY KEY (id), ADD UNIQUE (id);
		CREATE TABLE parted (at timestamptz) PARTITION BY RANGE (at);
		CREATE TABLE old PARTITION OF parted FOR VALUES FROM (MINVALUE) TO ('2026-01-20 00:00+00');
		CREATE TABLE far PARTITION OF parted FOR VALUES FROM ('2099-01-01 00:00+00') TO ('2100-01-01 00:00+00');
		CREATE TABLE rest PARTITION OF parted DEFAULT;
		INSERT INTO parted SELECT at FROM plain UNION ALL SELECT '9999-01-01 00:00+00';`)
	file := filepath.Join(t.TempDir(), "plain.csv")
	if err := os.WriteFile(file, []byte("start\n"+server.Run(t, "SELECT extract(epoch FROM at)::bigint FROM plain")), 0o644); err != nil {
		t.Fatal(err)
	}
	live := func(table, flags string) []string {
		return append([]string{"plan", "--postgres", server.URL, "--table", table}, strings.Fields(flags)...)
	}
	planOf := func(args []string) (p wire.Plan) {
		t.Helper()
		if err := json.Unmarshal([]byte(timesplice(t, append(args, "--format", "json")...)), &p); err != nil {
			t.Fatal(err)
		}
		return p
	}

	for _, flags := range []string{
		"--shards 7 --tz UTC --from 2025-02-03T04:05:06", "--shards 5 --align month --tz Asia/Kolkata",
		"--max-records 1000 --align week --to 2025-10-01", "--max-records 5 --align day", "--shards 3 --ahead 3mo",
	} {
		got, want := planOf(live("plain", flags)), planOf(append([]string{"plan", file, "--by-start"}, strings.Fields(flags)...))
		if got.MaxRecords != want.MaxRecords || len(got.Buckets) != len(want.Buckets) || got.Records != want.Records ||
			got.Unaligned != want.Unaligned || !reflect.DeepEqual(got.Calendar, want.Calendar) || !reflect.DeepEqual(got.Forecast, want.Forecast) {
			t.Errorf("%s: the table gives\n%+v\nand its export\n%+v", flags, got, want)
		}
	}
	if p := planOf(live("days", "--shards 10 --ahead 5d")); p.Align != "day" || len(p.Buckets) != 5 {
		t.Errorf("a date key gives %+v", p)
	}
	if p := planOf(live("plain", "--max-bytes 100kB --ahead 6mo")); p.MaxBytes > 100_000 || len(p.Buckets) < 2 || p.Buckets[0].HighBytes < p.Buckets[0].Bytes {
		t.Errorf("a plan by bytes gives %+v", p)
	}

	// A plan ahead begins where the partitions end, even off the grid.
	const ahead = "--shards 3 --ahead 2mo --align month"
	server.Run(t, timesplice(t, live("parted", ahead+" --format postgres")...))
	var names []string
	for _, p := range planOf(live("parted", ahead)).Table.Partitions {
		names = append(names, fmt.Sprint(p.Name, " ", *p.Records))
	}
	if got := strings.Join(names, ", "); got != "old 8760, parted_2026_01 0, parted_2026_02 0, parted_2026_03 0, far 0, rest 1" {
		t.Errorf("the partitions are %s", got)
	}
	server.Run(t, timesplice(t, live("plain", "--shards 2 --format postgres")...))
	if got := server.Run(t, "SELECT tableoid::regclass, count(*) FROM plain GROUP BY 1 ORDER BY 1"); got != "plain_p1|4380\nplain_p2|4380\n" {
		t.Errorf("the partitions hold\n%s", got)
	}

	out, err := exec.Command("timesplice", live("keyed", ahead+" --format postgres")...).Output()
	if refusal, ok := errors.AsType[*exec.ExitError](err); !ok || len(out) > 0 || !strings.Contains(string(refusal.Stderr), "obstacle: primary key keyed_pkey") {
		t.Errorf("a key without the time gives %v and\n%s", err, out)
	}

	old := planOf(live("days", ahead))
	for now, want := range map[string]string{"2025-06-01": "give --to 2025-06-01", "2026-02-01": "[]", "2026-04-01": "wholly in the past"} {
		at, _ := time.Parse(time.DateOnly, now)
		if got := fmt.Sprint(planner.Untimely(&old, wire.PlanQuery{}, at)); !strings.Contains(got, want) {
			t.Errorf("on %s, the notices are %s", now, got)
		}
	}
}

//go:build unix

package ddl

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

var partitions = flag.Int("partitions", 200, "how many partitions TestManyPartitions makes")

func TestPartitionedTable(t *testing.T) {
	s := start(t)
	s.Run(t, `CREATE FUNCTION deny() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''fired''; END'`)
	const rows = "INSERT INTO t (at) VALUES ('2099-12-05'), ('2100-01-20'), ('2100-02-05'), ('2101-01-05'), ('2200-01-01');"
	const planned = "t_2100_01|2100-01-01 TO 2100-02-01|1\nt_2100_02|2100-02-01 TO 2100-03-01|1\n"
	for name, test := range map[string]struct{ setup, layout, note string }{
		"bounded": {
			"CREATE TABLE old PARTITION OF t FOR VALUES FROM (MINVALUE) TO ('2100-01-01')",
			"old|MINVALUE TO 2100-01-01|0\n" + strings.ReplaceAll(planned, "|1\n", "|0\n"), "",
		},
		"default": {
			"CREATE TABLE rest PARTITION OF t DEFAULT;" + rows,
			"rest|DEFAULT|3\n" + planned, "",
		},
		"open, from before": {
			"CREATE TABLE rest PARTITION OF t FOR VALUES FROM ('2099-01-01') TO (MAXVALUE);" + rows,
			"rest|2099-01-01 TO 2100-01-01|1\n" + planned + "t_later|2100-03-01 TO MAXVALUE|2", "",
		},
		"open with partitions, and a default": {
			`ALTER TABLE t ALTER id DROP IDENTITY, ALTER id SET DEFAULT 1;
			CREATE TABLE open PARTITION OF t FOR VALUES FROM ('2100-01-01') TO (MAXVALUE) PARTITION BY HASH (id);
			CREATE TABLE leaf PARTITION OF open FOR VALUES WITH (MODULUS 1, REMAINDER 0); CREATE TABLE rest PARTITION OF t DEFAULT;` + rows,
			"open|2100-03-01 TO MAXVALUE|2\nrest|DEFAULT|1\n" + planned, "",
		},
		"covered in part": {
			"CREATE TABLE some_days PARTITION OF t FOR VALUES FROM ('2100-01-10') TO ('2100-01-15'); CREATE TABLE rest PARTITION OF t DEFAULT;" + rows,
			"rest|DEFAULT|3\nsome_days|2100-01-10 TO 2100-01-15|0\nt_2100_01|2100-01-01 TO 2100-01-10|0\nt_2100_01_v2|2100-01-15 TO 2100-02-01|1\nt_2100_02|2100-02-01 TO 2100-03-01|1",
			"Range 2100_01, from '2100-01-10' to '2100-01-15', is in partition some_days, which is left as it is.",
		},
	} {
		t.Run(name, func(t *testing.T) {
			s.Run(t, `DROP TABLE IF EXISTS t, child;
				CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY, at date, twice int GENERATED ALWAYS AS (id * 2) STORED, PRIMARY KEY (id, at)) PARTITION BY RANGE (at);`+test.setup+`;
				CREATE TABLE child (id int, at date, FOREIGN KEY (id, at) REFERENCES t ON DELETE CASCADE); INSERT INTO child SELECT id, at FROM t;
				CREATE TRIGGER denied BEFORE INSERT OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION deny();`)
			same := s.keeps(t, rowsOf("t")+rowsOf("child")+`SELECT DISTINCT tgenabled FROM pg_trigger;
				SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid IN ('t'::regclass, 'child'::regclass) AND conparentid = 0 ORDER BY 1`)
			script := s.plan(t, "t", months(2100, 2))
			if !strings.Contains(script, test.note) {
				t.Errorf("%q is missing from\n%s", test.note, script)
			}
			s.apply(t, script)
			s.want(t, layoutOf("t"), test.layout)
			if again := s.plan(t, "t", months(2100, 2)); !strings.HasSuffix(again, "-- There is nothing to do.\n") {
				t.Errorf("the same plan again:\n%s", again)
			}
			s.apply(t, s.plan(t, "t", months(2101, 2)))
			same()
			s.want(t, "SELECT count(*) FROM t WHERE at = '2101-01-05' AND tableoid != 't_2101_01'::regclass", "0")
		})
	}
}

// An owner needs no other privilege, and a table may itself be a partition.
func TestOwnerSplitsSubpartition(t *testing.T) {
	s := start(t)
	s.Run(t, `CREATE ROLE keeper; GRANT ALL ON SCHEMA public TO keeper; SET ROLE keeper;
		CREATE TABLE root (k int, at date) PARTITION BY LIST (k); CREATE TABLE t PARTITION OF root FOR VALUES IN (1) PARTITION BY RANGE (at);
		CREATE TABLE rest PARTITION OF t DEFAULT; INSERT INTO root VALUES (1, '2100-01-01');
		CREATE TABLE plain (id serial, at date); INSERT INTO plain (at) VALUES ('2100-01-01'); ALTER TABLE plain ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`)
	for _, table := range []string{"t", "plain"} {
		s.apply(t, "SET ROLE keeper;\n"+s.plan(t, table, months(2100, 1)))
		s.want(t, "SELECT count(*) FROM "+table+"_2100_01", "1")
	}
}

// No transaction holds more locks than a step may, however many partitions there are.
func TestManyPartitions(t *testing.T) {
	s := start(t)
	const day = 24 * 3600 * 1e6
	var ranges []Range
	for i := range span.Time(*partitions) {
		ranges = append(ranges, Range{fmt.Sprint(int(i)), i * day, (i + 1) * day})
	}
	s.Run(t, fmt.Sprintf(`CREATE TABLE t (at date PRIMARY KEY, note text); INSERT INTO t SELECT 'epoch'::date + generate_series(0, %d - 1)`, len(ranges)))
	script := s.plan(t, "t", unbounded(ranges))
	s.apply(t, strings.ReplaceAll(script, "\nCOMMIT;", fmt.Sprintf(
		"\nSELECT count(DISTINCT (relation, objid)) < %d AS few FROM pg_locks \\gset\nCALL pg_temp.expect(:'few');\nCOMMIT;", stepLocks)))
	s.want(t, "SET enable_indexscan = off; SELECT count(*), count(DISTINCT tableoid) FROM t WHERE at < '1970-04-11'; SELECT count(*) FROM pg_inherits WHERE inhparent = 't'::regclass",
		fmt.Sprint("100|100\n", len(ranges)))
	s.apply(t, s.plan(t, "t", months(2100, 2)))
}

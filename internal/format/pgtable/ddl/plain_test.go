//go:build unix

package ddl

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/pgtable"
)

// shop is a synthetic table with one of everything that is carried over.
const shop = `CREATE SCHEMA shop; SET search_path = shop; SET TimeZone = UTC; SET allow_in_place_tablespaces = on;
CREATE TABLESPACE fast LOCATION '';
CREATE ROLE keeper; CREATE ROLE clerk; CREATE ROLE stranger; GRANT ALL ON SCHEMA shop TO keeper;
CREATE TABLE customers (id int PRIMARY KEY, visits int); INSERT INTO customers VALUES (1, 0);
CREATE TABLE audit (op text);
CREATE FUNCTION log() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO shop.audit VALUES (TG_OP); RETURN NEW; END';
CREATE TABLE orders (
	id bigint GENERATED ALWAYS AS IDENTITY (START 100 INCREMENT 3), gone int, n serial, at timestamptz NOT NULL DEFAULT now(),
	customer int DEFAULT 1 REFERENCES customers ON DELETE CASCADE DEFERRABLE, price numeric(9, 2) DEFAULT 2 CHECK (price > 0),
	twice numeric GENERATED ALWAYS AS (price * 2) STORED, note text COMPRESSION pglz COLLATE "C", earlier bigint,
	PRIMARY KEY (id, at) WITH (fillfactor = 80) USING INDEX TABLESPACE fast, CONSTRAINT once UNIQUE (n, at) DEFERRABLE,
	FOREIGN KEY (earlier, at) REFERENCES orders
) WITH (fillfactor = 70, toast.autovacuum_enabled = false) TABLESPACE fast;
ALTER TABLE orders DROP gone, OWNER TO keeper, ALTER note SET STORAGE EXTERNAL, ALTER note SET STATISTICS 7, ALTER n SET (n_distinct = -1),
	REPLICA IDENTITY FULL, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE INDEX by_note ON orders (lower(note) DESC) INCLUDE (price) WHERE at > '2020-02-03'; CREATE INDEX by_time ON orders USING brin (at);
CREATE STATISTICS pairs ON n, price FROM orders;
INSERT INTO orders (at) SELECT generate_series('2020-01-01'::timestamptz, '2020-03-31', '1 day');
INSERT INTO orders (at) VALUES ('-infinity'), ('2100-02-02'), ('infinity');
CREATE TABLE lines (id bigint, at timestamptz, CONSTRAINT of_order FOREIGN KEY (id, at) REFERENCES orders ON UPDATE CASCADE);
INSERT INTO lines SELECT id, at FROM orders;
CREATE TRIGGER logged AFTER INSERT OR DELETE ON orders FOR EACH ROW EXECUTE FUNCTION log();
CREATE TRIGGER unused BEFORE UPDATE ON orders FOR EACH ROW EXECUTE FUNCTION log(); ALTER TABLE orders DISABLE TRIGGER unused;
CREATE TRIGGER whole AFTER DELETE ON orders EXECUTE FUNCTION log(); ALTER TABLE orders ENABLE ALWAYS TRIGGER whole;
CREATE POLICY cheap ON orders AS RESTRICTIVE FOR UPDATE TO clerk USING (price < 5) WITH CHECK (note != 'a\b');
CREATE VIEW recent WITH (security_barrier) AS SELECT id, at, note FROM orders WHERE at > '2020-03-04' WITH CHECK OPTION;
GRANT SELECT, INSERT ON orders TO clerk WITH GRANT OPTION; GRANT UPDATE (note) ON orders TO PUBLIC; GRANT USAGE ON orders_id_seq TO clerk;
ALTER DEFAULT PRIVILEGES IN SCHEMA shop GRANT SELECT ON TABLES TO stranger;
COMMENT ON TABLE orders IS 'it''s $$ \ :x é'; COMMENT ON COLUMN orders.n IS 'a'; COMMENT ON INDEX by_note IS 'b'; COMMENT ON CONSTRAINT once ON orders IS 'c';
COMMENT ON CONSTRAINT orders_price_check ON orders IS 'd'; COMMENT ON TRIGGER logged ON orders IS 'e'; COMMENT ON POLICY cheap ON orders IS 'f';
COMMENT ON SEQUENCE orders_id_seq IS 'g'; COMMENT ON STATISTICS pairs IS 'h'; COMMENT ON CONSTRAINT of_order ON lines IS 'i';`

// shopState prints the definition of orders, and the rows that a migration must leave alone.
const shopState = `SELECT 'shop.orders'::regclass::oid AS t \gset
SELECT relowner::regrole, ARRAY(SELECT unnest(relacl)::text ORDER BY 1), relrowsecurity, relforcerowsecurity, relreplident, reltablespace, obj_description(oid)
	FROM pg_class WHERE oid IN (:t, 'shop.orders_id_seq'::regclass) ORDER BY relname;
SELECT attname, format_type(atttypid, atttypmod), attnotnull, attidentity, attgenerated, attstorage, attcompression, attcollation, attacl, attoptions, attstattarget,
	pg_get_expr(adbin, adrelid), col_description(attrelid, attnum), pg_get_serial_sequence('shop.orders', attname)
	FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum) WHERE attrelid = :t AND attnum > 0 AND NOT attisdropped ORDER BY attnum;
SELECT conname, pg_get_constraintdef(oid), obj_description(oid) FROM pg_constraint WHERE :t IN (conrelid, confrelid) AND conparentid = 0 ORDER BY 1;
SELECT replace(pg_get_indexdef(oid), ' ONLY', ''), indisvalid, reltablespace, obj_description(oid) FROM pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = :t ORDER BY 1;
SELECT pg_get_triggerdef(oid), tgenabled, obj_description(oid) FROM pg_trigger WHERE tgrelid = :t AND NOT tgisinternal ORDER BY 1;
SELECT pg_get_statisticsobjdef(oid), obj_description(oid) FROM pg_statistic_ext;
SELECT *, (SELECT obj_description(oid) FROM pg_policy) FROM pg_policies;
SELECT * FROM pg_sequences ORDER BY 2;
SELECT pg_get_viewdef(oid), ARRAY(SELECT unnest(reloptions) ORDER BY 1) FROM pg_class WHERE relname = 'recent';
TABLE shop.audit; TABLE shop.recent ORDER BY 1; TABLE shop.lines ORDER BY 1; TABLE shop.orders ORDER BY 1;`

// eager makes every partition count as large.
func eager(script string) string { return strings.Replace(script, "'100MB'", "'-1'", 1) }

func TestPlainTableKeepsEverything(t *testing.T) {
	for name, test := range map[string]struct {
		ranges []Range
		layout string
	}{
		"future": {months(2100, 2), `
orders_2100_01|2100-01-01 TO 2100-02-01|0
orders_2100_02|2100-02-01 TO 2100-03-01|1
orders_before_2100_01|MINVALUE TO 2100-01-01|92
orders_later|2100-03-01 TO MAXVALUE|1`},
		"past": {unbounded(months(2020, 3)), `
orders_2020_01|MINVALUE TO 2020-02-01|32
orders_2020_02|2020-02-01 TO 2020-03-01|29
orders_2020_03|2020-03-01 TO MAXVALUE|33`},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.Run(t, shop)
			same := s.keeps(t, shopState)
			s.apply(t, s.plan(t, "shop.orders", test.ranges))
			same()
			s.want(t, layoutOf("shop.orders"), test.layout)
			s.want(t, `SELECT DISTINCT relowner::regrole, c.reloptions, spcname, relreplident, (SELECT reloptions FROM pg_class WHERE oid = c.reltoastrelid)
				FROM pg_class c JOIN pg_tablespace s ON s.oid = reltablespace WHERE relispartition AND relkind = 'r'`, "keeper|{fillfactor=70}|fast|f|{autovacuum_enabled=false}")
			s.want(t, "SELECT relname FROM pg_class WHERE relispartition AND has_table_privilege('stranger', oid, 'SELECT')", "")

			// Next year's plan, with a writer whose locks come in another order than the script's.
			stop := s.write(t, "UPDATE shop.customers SET visits = $1", "INSERT INTO shop.orders (at, note) VALUES ('2101-01-05', $1::int::text)")
			s.apply(t, s.plan(t, "shop.orders", months(2101, 2)))
			n := stop()
			s.want(t, "SELECT count(*), (SELECT count(*) FROM shop.audit), (SELECT count(*) FROM shop.lines) FROM shop.orders_2101_01", fmt.Sprintf("%d|%[1]d|94", n))
		})
	}
}

func TestWritersOnlyWait(t *testing.T) {
	s := start(t)
	s.Run(t, "CREATE TABLE users (id int PRIMARY KEY)")
	for i, ranges := range [][]Range{months(2100, 3), unbounded(months(2020, 3))} {
		table := fmt.Sprint("t", i)
		s.Run(t, strings.ReplaceAll(`CREATE TABLE T1 (id int GENERATED ALWAYS AS IDENTITY, n serial, at timestamptz, who int REFERENCES users, mark int,
			CONSTRAINT T1_key UNIQUE (id, at)); CREATE VIEW T1_view AS TABLE T1;
			INSERT INTO T1 (at) SELECT generate_series('2020-01-01'::timestamptz, '2020-03-31', '1 hour')`, "T1", table))
		old := s.keeps(t, rowsOf("(SELECT * FROM "+table+" WHERE mark IS NULL)"))
		script := s.plan(t, table, ranges)
		first := s.write(t, "INSERT INTO users VALUES ($1::int * 2 + "+fmt.Sprint(i)+")", "SELECT nextval('"+table+"_n_seq'), $1::int",
			"INSERT INTO "+table+" (at, mark) VALUES ('2100-01-20'::timestamptz + $1::int % 3 * interval '1 month', $1) ON CONFLICT ON CONSTRAINT "+table+"_key DO NOTHING RETURNING *")
		second := s.write(t, "INSERT INTO "+table+"_view (at, mark) VALUES ('2020-02-02', -1 - $1::int)", "UPDATE "+table+" SET n = 0 WHERE mark = -1 - $1::int")
		s.apply(t, eager(script))
		n := first() + second()
		old()
		s.want(t, "SELECT count(DISTINCT mark), count(mark), count(*) - count(DISTINCT id) FROM "+table, fmt.Sprintf("%d|%[1]d|0", n))
	}
}

// The old table becomes the first partition without being read under a strong lock.
func TestLargeTableIsProvedApart(t *testing.T) {
	s := start(t)
	s.Run(t, `CREATE TABLE t (at timestamptz); INSERT INTO t VALUES ('2020-01-01');
		CREATE TABLE p (at timestamptz) PARTITION BY RANGE (at); CREATE TABLE rest PARTITION OF p DEFAULT; INSERT INTO p VALUES (NULL), ('2200-01-01')`)
	for table, source := range map[string]string{"t": "t_before_2100_01", "p": "rest"} {
		// The last transaction must scan the source no more than it had when it began.
		script := eager(s.plan(t, table, months(2100, 2)))
		scans := fmt.Sprintf("SELECT pg_stat_get_xact_numscans('public.%s'::regclass)", source)
		begin, commit := strings.LastIndex(script, "BEGIN;\n")+len("BEGIN;\n"), strings.LastIndex(script, "COMMIT;")
		s.apply(t, script[:begin]+scans+" AS scans \\gset\n"+script[begin:commit]+scans+" = :scans AS same \\gset\nCALL pg_temp.expect(:'same');\n"+script[commit:])
	}
	s.want(t, "SELECT count(*) FROM pg_constraint WHERE conname = '"+checkName+"'", "0")

	// A row of the plan's time arrives just before the check.
	s.Run(t, "CREATE TABLE late (at timestamptz)")
	s.apply(t, strings.Replace(eager(s.plan(t, "late", months(2100, 1))), "\\if :prove\n", "\\if :prove\nINSERT INTO public.late VALUES ('2100-01-02');\n", 1))
	s.want(t, "SELECT count(*) FROM late_2100_01", "1")
}

func TestCheckIsDroppedOrReported(t *testing.T) {
	s := start(t)
	s.Run(t, "CREATE TABLE t (at date)")
	script := eager(s.plan(t, "t", months(2100, 1)))
	const validate, insert = "EXECUTE format('ALTER TABLE %s VALIDATE", "BEGIN; INSERT INTO t VALUES ('2100-01-02'); ROLLBACK"
	for before, want := range map[string]string{
		"PERFORM 1 / 0;": "division by zero",
		"PERFORM pg_cancel_backend(pg_backend_pid()), pg_sleep(600);": "user request",
		"PERFORM pg_sleep(600);": "statement timeout",
	} {
		stopped := strings.Replace(script, validate, before+validate, 1)
		if want == "statement timeout" { // as if the plan's time were near
			stopped = strings.Replace(stopped, "'30 minutes'", "'200 years'", 1)
		}
		if out, err := s.psql(stopped); err == nil || !strings.Contains(out, "accepts all rows again") || !strings.Contains(out, want) {
			t.Errorf("after %s: %v\n%s", before, err, out)
		}
		s.Run(t, insert)
	}

	out, _ := s.psql(script[:strings.LastIndex(script, "BEGIN;")] + "\\quit\n")
	c, table := s.inspect(t, pgtable.Options{Table: "t"})
	c.Close()
	_, cure, found := strings.Cut(strings.Join(table.Notices, ""), "or run ")
	if !found || !checkWarning.MatchString(out) {
		t.Fatalf("a killed script printed %q, and left the notices %q", out, table.Notices)
	}
	s.Run(t, cure+";"+insert)
}

func TestInterruptedAtEveryStatement(t *testing.T) {
	s := start(t)
	s.Run(t, "CREATE TABLE t (id serial, at date NOT NULL); INSERT INTO t (at) VALUES ('2020-01-01')")
	same := s.keeps(t, rowsOf("t"))
	script := eager(s.plan(t, "t", months(2100, 1)))
	for end := strings.LastIndex(script, "$$;"); end < len(script); end++ {
		if strings.HasSuffix(script[:end], ";\n") {
			if out, _ := s.psql(script[:end] + "\\quit\n"); strings.Contains(out, "ERROR") {
				t.Fatalf("up to %s: %s", script[end-80:end], out)
			}
		}
		if strings.HasSuffix(script[:end], "COMMIT;\n") {
			same()
		}
	}
	s.apply(t, script)
	s.want(t, layoutOf("t"), "t_2100_01|2100-01-01 TO 2100-02-01|0\nt_before_2100_01|MINVALUE TO 2100-01-01|1\nt_later|2100-02-01 TO MAXVALUE|0")
}

func TestChangedTableStopsTheScript(t *testing.T) {
	s := start(t)
	const plain, split = "CREATE TABLE t (at date, n int)", "CREATE TABLE t (at date, n int) PARTITION BY RANGE (at); CREATE TABLE rest PARTITION OF t DEFAULT"
	for _, test := range [][2]string{
		{plain, "CREATE INDEX ON t (n)"},
		{plain, "GRANT SELECT ON t TO PUBLIC"},
		{plain, "CREATE VIEW v AS TABLE t"},
		{plain, "ALTER TABLE t ADD other int"},
		{split, "CREATE TABLE other PARTITION OF t FOR VALUES FROM ('2100-01-05') TO ('2100-01-06')"},
		{split + "; INSERT INTO t VALUES ('2100-01-01')", "ALTER TABLE rest ADD UNIQUE (at); CREATE TABLE child (at date REFERENCES rest (at) ON DELETE CASCADE)"},
	} {
		s.Run(t, "DROP TABLE IF EXISTS t CASCADE;"+test[0])
		script := s.plan(t, "t", months(2100, 1))
		s.Run(t, test[1])
		same := s.keeps(t, "SELECT relname, relkind FROM pg_class WHERE relnamespace = 'public'::regnamespace ORDER BY 1")
		if out, err := s.psql(script); err == nil || strings.Count(out, "ERROR") != 1 || !strings.Contains(out, "has changed since") {
			t.Errorf("after %s: %v\n%s", test[1], err, out)
		}
		same()
	}
}

func TestKeyTypes(t *testing.T) {
	s := start(t)
	tokyo := time.FixedZone("", 9*3600)
	cut := span.FromTime(time.Date(2030, 2, 1, 0, 0, 0, 0, tokyo))
	for i, test := range []struct {
		typ, before, at string
		unit            timetext.Unit
	}{
		{"timestamptz", "'2030-01-31 14:59:59.999999Z'", "'2030-01-31 15:00Z'", 0},
		{"timestamp", "'2030-01-31 23:59:59.999999'", "'2030-02-01'", 0},
		{"date", "'2030-01-31'", "'2030-02-01'", 0},
		{"int", "1896101999", "1896102000", timetext.Seconds},
		{"bigint", "1896101999999", "1896102000000", timetext.Milliseconds},
	} {
		table := fmt.Sprint("t", i)
		s.Run(t, fmt.Sprintf("CREATE TABLE %s (at %s); INSERT INTO %[1]s VALUES (%[3]s), (%[4]s)", table, test.typ, test.before, test.at))
		script, err := s.try(t, pgtable.Options{Table: table, Column: "at", Unit: test.unit, Zone: tokyo}, []Range{{"a", -1e6, cut}, {"b", cut, cut + 1}})
		if err != nil {
			t.Fatal(err)
		}
		s.apply(t, script)
		s.want(t, "SELECT tableoid::regclass FROM "+table+" ORDER BY at", table+"_a\n"+table+"_b")
	}
}

func TestNamesStayText(t *testing.T) {
	s := start(t)
	const odd = "a\"'$$\n\\q\r:x %s --*/ "
	schema, name, column := odd, odd+strings.Repeat("é", 21), odd+"at"
	table := sqlquote.Name(schema) + "." + sqlquote.Name(name)
	s.Run(t, fmt.Sprintf(`CREATE SCHEMA %s; CREATE TABLE %s (%s date PRIMARY KEY, id int GENERATED ALWAYS AS IDENTITY); INSERT INTO %[2]s VALUES ('2100-01-01');
		COMMENT ON TABLE %[2]s IS %[4]s; CREATE TYPE %[1]s.%[5]s AS ENUM (); CREATE TABLE %[1]s.%[1]s (at date REFERENCES %[2]s)`,
		sqlquote.Name(schema), table, sqlquote.Name(column), sqlquote.Text(odd), sqlquote.Name(sqlquote.Fit(name, "_2100_01"))))
	same := s.keeps(t, rowsOf(table)+"SELECT obj_description("+sqlquote.Text(table)+"::regclass);")
	for _, year := range []int{2100, 2101} {
		ranges := months(year, 3)
		ranges[1].Name, ranges[2].Name = odd, odd
		script, err := s.try(t, pgtable.Options{Table: table, Column: column}, ranges)
		if err != nil {
			t.Fatal(err)
		}
		s.apply(t, script)
		same()
	}
	s.want(t, "SELECT count(*) FROM pg_class WHERE relispartition AND relkind = 'r'", "9")
}

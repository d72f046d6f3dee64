//go:build unix

package ddl

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/format/pgtable"
)

func TestAllObstaclesAreNamed(t *testing.T) {
	s := start(t)
	s.Run(t, `CREATE TABLE base (); CREATE TABLE t (id int PRIMARY KEY, at timestamptz, r int4range, CONSTRAINT apart EXCLUDE USING gist (r WITH &&),
			CONSTRAINT own CHECK (id > 0) NO INHERIT) INHERITS (base);
		CREATE UNIQUE INDEX included ON t (id) INCLUDE (at); CREATE UNIQUE INDEX fine ON t (id, at); CREATE TABLE heir () INHERITS (t);
		INSERT INTO t VALUES (1); ALTER TABLE t ADD CONSTRAINT unsure CHECK (id > 5) NOT VALID; CREATE TABLE child (id int REFERENCES t);
		CREATE MATERIALIZED VIEW kept AS TABLE t; CREATE VIEW alone AS TABLE ONLY t; CREATE VIEW carried AS TABLE t; CREATE TABLE holder (whole t[]);
		CREATE FUNCTION all_rows() RETURNS SETOF t LANGUAGE sql AS 'TABLE t'; CREATE RULE quiet AS ON DELETE TO t DO INSTEAD NOTHING;
		CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.at := now(); RETURN NEW; END';
		CREATE TRIGGER stamped BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION stamp();
		SET client_min_messages = error; CREATE PUBLICATION everything FOR ALL TABLES`)
	text, err := s.try(t, pgtable.Options{Table: "t", Column: "at"}, months(2100, 1))
	refusal, ok := errors.AsType[*Refusal](err)
	want := []string{
		"primary key t_pkey lacks column at", "unique key included", "exclusion constraint apart", "own is NO INHERIT", "inherits from public.base",
		"public.heir inherits", "unsure is NOT VALID", "foreign key child_id_fkey", "materialized view public.kept", "view public.alone", "column whole of table public.holder",
		"function public.all_rows()", "rule quiet", "trigger stamped", "publication everything", `"at" is NULL`,
	}
	if !ok || text != "" || len(refusal.Reasons) != len(want) {
		t.Fatalf("got %q, %v", text, err)
	}
	for _, reason := range want {
		if !strings.Contains(err.Error(), reason) {
			t.Errorf("%q is missing from %v", reason, err)
		}
	}
}

func TestPartitionedTableIsRefused(t *testing.T) {
	s := start(t)
	const rest = "CREATE TABLE rest PARTITION OF t DEFAULT; SET client_min_messages = error;"
	for _, test := range [][2]string{
		{"CREATE TABLE whole PARTITION OF t FOR VALUES FROM ('2100-01-01') TO ('2101-01-01');", "such as public.whole"},
		{rest + "CREATE TABLE child (at date REFERENCES rest);", "foreign key child_at_fkey of public.child references public.rest"},
		{rest + "ALTER TABLE t ADD CONSTRAINT unsure CHECK (at IS NOT NULL) NOT VALID;", "constraint unsure is NOT VALID"},
		{rest + "CREATE PUBLICATION feed FOR TABLE t;", "publication feed"},
	} {
		s.Run(t, "DROP TABLE IF EXISTS t, child; CREATE TABLE t (at date PRIMARY KEY) PARTITION BY RANGE (at);"+test[0])
		s.plan(t, "t", months(2100, 2)) // without rows, nothing is in the way
		s.Run(t, "INSERT INTO t VALUES ('2100-02-02')")
		if _, err := s.try(t, pgtable.Options{Table: "t"}, months(2100, 2)); err == nil || !strings.Contains(err.Error(), test[1]) {
			t.Errorf("got %v, want %s", err, test[1])
		}
	}
}

func TestRareObstacles(t *testing.T) {
	s := start(t)
	const plain, split = "CREATE TABLE t (at date PRIMARY KEY);", "CREATE TABLE t (at date) PARTITION BY RANGE (at);"
	const child = "CREATE TABLE child (at date REFERENCES t);"
	s.Run(t, "CREATE FOREIGN DATA WRAPPER nothing; CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing")
	// Some states take a failure or a second server to reach, so they are written into the catalog.
	for i, test := range []struct {
		setup, want string
		months      int
	}{
		{"CREATE VIEW t AS SELECT current_date AS at", "it is a view", 1},
		{"CREATE UNLOGGED TABLE t (at date)", "it is unlogged", 1},
		{"CREATE TYPE row_type AS (at date); CREATE TABLE t OF row_type", "it is a typed table", 1},
		{"CREATE TABLE t (day date, at date GENERATED ALWAYS AS (day + 1) STORED)", "column at is generated", 1},
		{plain + `CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
			CREATE TRIGGER each AFTER INSERT ON t REFERENCING NEW TABLE AS added FOR EACH ROW EXECUTE FUNCTION pass()`, "has a transition table", 1},
		{plain + "ALTER EXTENSION plpgsql ADD TABLE t", "belongs to extension plpgsql", 1},
		{plain + "UPDATE pg_index SET indisvalid = false WHERE indrelid = 't'::regclass", "t_pkey is not valid", 1},
		{plain + "INSERT INTO pg_seclabel VALUES ('t'::regclass, 'pg_class'::regclass, 0, 'a', 'b')", "it has security labels", 1},
		{plain + "INSERT INTO pg_subscription_rel VALUES (1, 't'::regclass, 'r')", "a subscription writes to it", 1},
		{plain + child, "could fill the lock table", maxReferenced},
		{split + "ALTER TABLE t ADD PRIMARY KEY (at); CREATE TABLE rest PARTITION OF t FOR VALUES FROM (MINVALUE) TO (MAXVALUE);" + child,
			"could fill the lock table", maxReferenced},
		{split + "CREATE FOREIGN TABLE rest PARTITION OF t DEFAULT SERVER nowhere", "is or has a foreign table", 1},
		{split + `CREATE TABLE old PARTITION OF t FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
			UPDATE pg_inherits SET inhdetachpending = true WHERE inhrelid = 'old'::regclass`, "is being detached", 1},
	} {
		schema := fmt.Sprint("s", i)
		s.Run(t, fmt.Sprintf("CREATE SCHEMA %s; SET search_path = %[1]s; %s", schema, test.setup))
		_, err := s.try(t, pgtable.Options{Schema: schema, Table: "t", Column: "at"}, months(2100, test.months))
		if refusal, ok := errors.AsType[*Refusal](err); !ok || len(refusal.Reasons) != 1 || !strings.Contains(refusal.Reasons[0], test.want) {
			t.Errorf("got %v, want %s", err, test.want)
		}
	}
}

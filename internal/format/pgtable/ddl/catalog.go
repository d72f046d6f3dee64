package ddl

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/pgtable"
)

var (
	//go:embed digest.sql
	digestSQL string
	//go:embed facts.sql
	factsSQL string
)

// settings fix how definitions are printed and read, both here and in the script.
var settings = [][2]string{
	{"standard_conforming_strings", "on"}, {"quote_all_identifiers", "off"}, {"TimeZone", "UTC"}, {"DateStyle", "ISO"},
	{"IntervalStyle", "postgres"}, {"extra_float_digits", "3"}, {"bytea_output", "hex"}, {"lc_monetary", "C"},
	{"array_nulls", "on"}, {"transform_null_equals", "off"}, {"xmloption", "content"},
}

// catalog is what the script needs beyond [pgtable.Table].
type catalog struct {
	digest         string
	facts          map[string][]string // by the topics of facts.sql
	taken          map[string]bool     // names in the table's schema
	partitionLocks int                 // the locks needed to add one partition
}

// fact returns the value of a topic that has at most one value, or "".
func (c *catalog) fact(topic string) string { return append(c.facts[topic], "")[0] }

func (s *script) readCatalog(ctx context.Context, c *pgtable.Conn) error {
	for _, setting := range append([][2]string{{"search_path", "pg_catalog"}}, settings...) {
		if err := c.QueryRow(ctx, "SELECT set_config($1, $2, true)", setting[0], setting[1]).Scan(nil); err != nil {
			return err
		}
	}
	t := s.table
	if err := c.QueryRow(ctx, digestSQL, t.OID).Scan(&s.digest); err != nil {
		return err
	}
	// New partitions copy their storage settings from the latest partition that has an upper bound.
	model := t.OID
	for _, p := range t.Partitions {
		if !p.Foreign && p.Subpartitions == 0 && (model == t.OID || !p.Default && p.Range.End != span.Max) {
			model = p.OID
		}
	}
	s.facts, s.taken = map[string][]string{}, map[string]bool{}
	if err := s.readFacts(ctx, c, factsSQL, t.OID, model); err != nil {
		return err
	}
	for _, name := range s.facts["taken"] {
		s.taken[name] = true
	}
	s.partitionLocks = 4 + 2*len(s.facts["index"]) + 4*len(s.facts["neighbour"])
	if t.Kind == pgtable.Partitioned {
		return nil
	}
	return s.readFacts(ctx, c, carrySQL, t.OID)
}

// readFacts adds the rows of a query, which are topics and values.
func (c *catalog) readFacts(ctx context.Context, conn *pgtable.Conn, sql string, args ...any) error {
	var topic, value string
	rows, _ := conn.Query(ctx, sql, args...) // ForEachRow returns the error too
	_, err := pgx.ForEachRow(rows, []any{&topic, &value}, func() error {
		c.facts[topic] = append(c.facts[topic], value)
		return nil
	})
	return err
}

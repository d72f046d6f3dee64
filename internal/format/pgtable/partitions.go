package pgtable

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/timesplice/timesplice/catalog/span"
)

// treeSQL returns sizes for the table alone, and for each direct child together with its descendants. It walks
// pg_inherits because pg_partition_tree would keep every partition locked. The size functions release their
// locks at once.
const treeSQL = `WITH RECURSIVE tree(top, oid, detaching) AS (
	SELECT $1::oid, $1::oid, false
	UNION SELECT CASE tree.top WHEN $1 THEN inhrelid ELSE tree.top END, inhrelid, CASE tree.top WHEN $1 THEN inhdetachpending ELSE detaching END
	FROM tree JOIN pg_inherits ON inhparent = tree.oid
), sizes AS MATERIALIZED (
	SELECT top, detaching, relkind, coalesce(pg_relation_size(oid), 0) / current_setting('block_size')::int AS pages,
		coalesce(pg_table_size(oid), 0) AS bytes, coalesce(pg_indexes_size(oid), 0) AS index_bytes, reltuples, relpages,
		1 + (SELECT count(*) FROM pg_index WHERE indrelid = oid) AS locks
	FROM tree JOIN pg_class USING (oid)
), sums AS (
	SELECT top, detaching, count(*) - 1 AS below, bool_or(relkind IN ('f', 'v')) AS remote, sum(pages)::bigint AS pages, max(pages) AS most,
		sum(bytes + index_bytes)::bigint AS bytes, sum(index_bytes)::bigint AS index_bytes, sum(locks)::bigint AS locks,
		CASE WHEN bool_or(relkind IN ('f', 'v') OR pages > 0 AND (reltuples < 0 OR relpages = 0)) THEN -1
			ELSE sum(CASE WHEN relpages > 0 THEN reltuples::float8 / relpages * pages ELSE 0 END)::bigint END AS estimate
	FROM sizes GROUP BY top, detaching
)
SELECT top, nspname, relname, coalesce(pg_get_expr(relpartbound, 0), ''), detaching, below, remote, pages, most, bytes, index_bytes, locks, estimate
FROM sums JOIN pg_class c ON c.oid = top JOIN pg_namespace n ON n.oid = relnamespace`

var rangeBounds = regexp.MustCompile(`^FOR VALUES FROM \((.+)\) TO \((.+)\)$`)

// readPartitions sets the table's size and lists its partitions.
func (c *Conn) readPartitions(ctx context.Context, t *Table) error {
	var p Partition
	var bounds string
	rows, _ := c.Query(ctx, treeSQL, t.OID) // ForEachRow returns the error too
	_, err := pgx.ForEachRow(rows, []any{&p.OID, &p.Schema, &p.Name, &bounds, &p.Detaching, &p.Subpartitions, &p.remote,
		&p.pages, &p.mostPages, &p.Bytes, &p.indexBytes, &p.locks, &p.Rows}, func() error {
		if !p.Detaching {
			t.add(p)
		}
		if t.Kind != Partitioned || p.OID == t.OID {
			return nil
		}
		p.From, p.To, p.Default, p.Foreign = "", "", bounds == "DEFAULT", p.remote
		if found := rangeBounds.FindStringSubmatch(bounds); found != nil {
			p.From, p.To = found[1], found[2]
		} else if !p.Default {
			return fmt.Errorf("the bounds of partition %s can't be read: %s", p.Relation, bounds)
		}
		t.Partitions = append(t.Partitions, p)
		return nil
	})
	return err
}

// ScriptCheck names the constraint by which a plan's script proves that a partition has no rows to move. The
// constraint rejects new rows in the plan's range, and stays behind if the script is killed.
const ScriptCheck = "timesplice_plan"

func (c *Conn) noteScriptChecks(ctx context.Context, t *Table) error {
	var r Relation
	rows, _ := c.Query(ctx, `SELECT nspname, relname FROM pg_inherits JOIN pg_constraint ON conrelid = inhrelid
		JOIN pg_class c ON c.oid = inhrelid JOIN pg_namespace n ON n.oid = relnamespace WHERE inhparent = $1 AND conname = $2`, t.OID, ScriptCheck)
	_, err := pgx.ForEachRow(rows, []any{&r.Schema, &r.Name}, func() error {
		t.Notices = append(t.Notices, fmt.Sprintf("an earlier plan's script hasn't finished, and partition %s rejects rows of that plan's time: "+
			"unless it is still running, run it again, or run ALTER TABLE %s DROP CONSTRAINT %s", r, r.SQL(), ScriptCheck))
		return nil
	})
	return err
}

func (t *Table) add(p Partition) {
	t.Bytes, t.indexBytes, t.pages, t.locks = t.Bytes+p.Bytes, t.indexBytes+p.indexBytes, t.pages+p.pages, t.locks+p.locks
	t.mostPages, t.remote = max(t.mostPages, p.mostPages), t.remote || p.remote
}

// placePartitions reads the bounds as times, once the key is known, and sorts by them.
func (t *Table) placePartitions() {
	for i := range t.Partitions {
		p := &t.Partitions[i]
		if p.values = allValues(); !p.Default {
			p.values = values{t.Key.parse(p.From), t.Key.parse(p.To)} // includes To, which does no harm
			p.Range = span.Range{Start: t.Key.time(p.values.first), End: t.Key.time(p.values.last)}
			if p.From == "MINVALUE" { // for a key in nanoseconds, even the least int64 is a valid time
				p.Range.Start = span.Min
			}
			if p.To == "MAXVALUE" {
				p.Range.End = span.Max
			}
		}
		if p.Detaching {
			t.Notices = append(t.Notices, fmt.Sprintf("partition %s is being detached, so its rows are not counted", p.Relation))
		}
	}
	slices.SortFunc(t.Partitions, func(a, b Partition) int {
		switch {
		case a.From == "MINVALUE" || b.Default:
			return -1
		case b.From == "MINVALUE" || a.Default:
			return 1
		}
		return cmp.Or(cmp.Compare(a.values.first, b.values.first), cmp.Compare(a.values.last, b.values.last))
	})
}

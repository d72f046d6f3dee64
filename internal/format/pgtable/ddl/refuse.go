package ddl

import (
	"context"
	_ "embed"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/internal/format/pgtable"
)

//go:embed obstacles.sql
var obstaclesSQL string

// maxReferenced is the most partitions of a referenced table for which one step has enough locks to recreate a
// foreign key.
const maxReferenced = 250

// refuse returns a [*Refusal] if the steps would fail or lose something.
func (s *script) refuse(ctx context.Context, c *pgtable.Conn) (err error) {
	t := s.table
	var reasons []string
	if t.Kind == pgtable.Partitioned {
		reasons, err = s.partitionedObstacles(ctx, c)
	} else {
		reasons, err = s.plainObstacles(ctx, c)
	}
	if err != nil || len(reasons) == 0 {
		return err
	}
	for i := range reasons {
		reasons[i] = printable(reasons[i])
	}
	return &Refusal{t.String(), slices.Compact(reasons)}
}

func (s *script) plainObstacles(ctx context.Context, c *pgtable.Conn) ([]string, error) {
	t := s.table
	if err := s.readFacts(ctx, c, obstaclesSQL, t.OID, t.Key.Column); err != nil {
		return nil, err
	}
	reasons := slices.Concat(s.facts["obstacle"], s.facts["unmovable"])
	if len(s.facts["drop reference"]) > 0 && s.added() > maxReferenced {
		reasons = append(reasons, s.tooManyReferenced())
	}
	if !t.Key.Nullable {
		return reasons, nil
	}
	nulls, err := s.hasRows(ctx, c, t.Key.SQL()+" IS NULL")
	if nulls {
		reasons = append(reasons, fmt.Sprintf("column %s is NULL in some rows, which no range holds: give them a time, or delete them", t.Key.SQL()))
	}
	return reasons, err
}

func (s *script) partitionedObstacles(ctx context.Context, c *pgtable.Conn) (reasons []string, err error) {
	t := s.table
	for i := range t.Partitions {
		p := &t.Partitions[i]
		if p.Detaching {
			reasons = append(reasons, fmt.Sprintf("partition %s is being detached: finish with ALTER TABLE %s DETACH PARTITION %s FINALIZE", p.Relation, t.SQL(), p.SQL()))
		}
		var moved []piece
		for _, st := range s.steps {
			if st.source.OID == p.OID {
				moved = append(moved, st.pieces...)
			}
		}
		if p.Foreign && (len(moved) > 0 || p.Default && len(s.steps) > 0) {
			reasons = append(reasons, fmt.Sprintf("partition %s is or has a foreign table, whose rows can't be checked or moved: detach it", p.Relation))
		}
		// ATTACH doesn't restore the identity column of subpartitions, and the next DETACH then fails.
		if len(moved) > 0 && !p.Default && p.Subpartitions > 0 && len(s.facts["identity"]) > 0 && c.Version >= 17 {
			reasons = append(reasons, fmt.Sprintf("partition %s has partitions and an identity column, which PostgreSQL %d can't detach and attach again: "+
				"replace it with one that has no partitions", p.Relation, c.Version))
		}
		if len(moved) > 0 {
			more, err := s.sourceObstacles(ctx, c, p, moved)
			if err != nil {
				return nil, err
			}
			reasons = append(reasons, more...)
		}
	}
	for i := 0; i < len(s.recut) && len(s.steps) == 0; i++ {
		if held, err := s.hasRows(ctx, c, s.within(pieceOf(s.recut[i]))); err != nil {
			return nil, err
		} else if held {
			return append(reasons, fmt.Sprintf("the plan only cuts within today's partitions, such as %s, and one that has an end is never cut again: "+
				"plan the time after them with --ahead", s.recut[i].Relation)), nil
		}
	}
	return reasons, nil
}

// sourceObstacles returns what prevents moving the rows of the pieces out of p.
func (s *script) sourceObstacles(ctx context.Context, c *pgtable.Conn, p *pgtable.Partition, pieces []piece) (reasons []string, err error) {
	if len(s.facts["drop reference"]) > 0 && len(s.table.Partitions)+s.added() > maxReferenced {
		if reasons = []string{s.tooManyReferenced()}; !p.Default {
			return reasons, nil
		}
	}
	var own []string
	err = c.QueryRow(ctx, `SELECT array_agg(format('foreign key %I of %s references %s, from which rows must move: drop it, or let it reference the whole table',
		conname, conrelid::regclass, confrelid::regclass) ORDER BY conname) FROM pg_constraint
		WHERE conparentid = 0 AND confrelid != $2 AND confrelid IN (SELECT relid FROM pg_partition_tree($1::oid) UNION SELECT pg_partition_ancestors($1::oid))`,
		p.OID, s.table.OID).Scan(&own)
	if reasons = slices.Concat(reasons, own, s.facts["unmovable"]); err != nil || len(reasons) == 0 {
		return nil, err
	}
	// Query each run of adjacent pieces separately, so that the server reads no partition but p.
	for i := 0; i < len(pieces); i++ {
		run := pieces[i]
		for ; i+1 < len(pieces) && pieces[i+1].from == run.to; i++ {
			run.to = pieces[i+1].to
		}
		if held, err := s.hasRows(ctx, c, s.within(run)); held || err != nil {
			return reasons, err
		}
	}
	return nil, nil
}

func (s *script) tooManyReferenced() string {
	return fmt.Sprintf("foreign keys reference it (%s), and making them again for more than %d partitions could fill the lock table: "+
		"drop them, and add them again afterwards", s.fact("references"), maxReferenced)
}

func (s *script) hasRows(ctx context.Context, c *pgtable.Conn, condition string) (found bool, err error) {
	err = c.Isolate(ctx, func() error {
		return c.QueryRow(ctx, fmt.Sprintf("SELECT EXISTS (SELECT FROM %s WHERE %s)", s.table.SQL(), condition)).Scan(&found)
	})
	return found, err
}

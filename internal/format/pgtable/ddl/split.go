package ddl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/format/pgtable"
)

const checkName = pgtable.ScriptCheck

// within returns the condition for the rows of p, in the form of a partition's constraint.
func (s *script) within(p piece) string {
	key := s.table.Key.SQL()
	condition := key + " IS NOT NULL"
	if p.from.sql != "MINVALUE" {
		condition += " AND " + key + " >= " + p.from.sql
	}
	if p.to.sql != "MAXVALUE" {
		condition += " AND " + key + " < " + p.to.sql
	}
	return condition
}

func (s *script) isPartition(name, printedBounds string) string {
	return fmt.Sprintf("pg_temp.is_partition(%s, %s, %s)", sqlquote.Text(s.table.SQL()), sqlquote.Text(name), sqlquote.Text(printedBounds))
}

// writeStep writes one batch. The script's first step checks the table's whole definition.
func (s *script) writeStep(st step, first bool) {
	low, high := st.pieces[0], st.pieces[len(st.pieces)-1]
	s.line("")
	s.comment("Add the partitions from %s to %s.", low.from.sql, high.to.sql)
	s.line("SELECT NOT (%s\n    AND %s) AS todo \\gset\n\\if :todo",
		s.isPartition(s.inSchema(low.name), low.printed()), s.isPartition(s.inSchema(high.name), high.printed()))
	expect := func() {
		if first {
			s.expectDigest()
		} else if st.source.Name != "" {
			s.line("CALL pg_temp.expect(%s);", s.isPartition(st.source.SQL(), st.was))
		}
	}
	if st.cleared != nil && st.cleared.from.time != span.Min {
		s.writeCheck(st, expect)
	}
	locked := s.stateLocks(st)
	s.line("BEGIN;")
	if len(locked) > 0 {
		s.lock(locked...)
	}
	expect()
	for _, p := range st.pieces {
		s.writeCreate(s.inSchema(p.name))
	}
	switch {
	case st.detaches():
		s.writeSplit(st)
	case st.source.Name != "":
		s.writeSplitDefault(st)
	default:
		s.attach(s.table.SQL(), st.pieces)
	}
	s.line("COMMIT;\n\\endif")
}

// stateLocks writes comments on what a step blocks, and returns the relations that the step must lock first.
func (s *script) stateLocks(st step) []string {
	t := s.table
	if st.source.Name == "" && len(s.facts["neighbour"]) == 0 {
		s.comment("Locks: SHARE UPDATE EXCLUSIVE on %s, for a moment. It blocks no reads or writes.", t)
		return nil
	}
	locked := slices.Concat(s.facts["ancestor"], []string{t.SQL()})
	if st.source.Name != "" {
		locked = append(locked, st.source.SQL())
	}
	if d := t.Default(); d != nil && d.OID != st.source.OID {
		locked = append(locked, d.SQL())
		s.comment("The default partition is read once for each new partition.")
	}
	locked = append(locked, s.facts["neighbour"]...)
	s.comment("Locks: ACCESS EXCLUSIVE on %s. Their reads and writes wait until COMMIT.", strings.Join(locked, ", "))
	if st.source.Name == "" {
		s.comment("That takes a moment.")
		return locked
	}
	if st.drop {
		s.comment("That takes as long as copying and indexing all rows of %s, which needs as much disk again until COMMIT.", st.source)
	} else {
		s.comment("That takes a moment if %s is small or has the check %s. Otherwise it is read up to three times,", st.source, checkName)
		s.comment("and its rows of these ranges are moved and indexed.")
	}
	s.comment("Moving fires no triggers. A REPEATABLE READ transaction that began earlier doesn't see the moved rows.")
	if references := s.fact("references"); references != "" {
		s.comment("Foreign keys are dropped and made again, which reads their tables: %s.", references)
	}
	return locked
}

// writeCheck adds a CHECK constraint and validates it under a weak lock, to prove that a large source has no
// rows to move. The step then needs no scans; PostgreSQL accepts no other proof. The constraint rejects new
// rows in the plan's range, so it is used only if the source has no such rows yet, and validation is abandoned
// half an hour before that range begins.
func (s *script) writeCheck(st step, expect func()) {
	source, name := st.source.SQL(), sqlquote.Text(st.source.SQL())
	check := "NOT (" + s.within(*st.cleared) + ")"
	if st.keeps != nil {
		check = s.within(piece{from: st.keeps.from, to: st.cleared.from})
	}
	s.comment("If %s is large and has no row of the plan's time, and that time is over an hour away, a check proves so first.", st.source)
	s.comment("Locks: ACCESS EXCLUSIVE on it for a moment, then SHARE UPDATE EXCLUSIVE while it is read, which blocks no reads or writes.")
	s.comment("Until its partition is there, a new row of the plan's time is rejected. The check is dropped if the reading fails,")
	s.comment("is cancelled, or lasts until half an hour before that time. After any other interruption, run the script again.")
	s.line("SELECT pg_temp.is_large(%s) AND now() + interval '1 hour' < '%s'\n    AND NOT EXISTS (SELECT FROM %s WHERE NOT (%s)) AS prove \\gset",
		name, st.cleared.from.time, source, check)
	s.line("\\if :prove\nBEGIN;")
	s.lock(source)
	expect()
	s.line("ALTER TABLE %s DROP CONSTRAINT IF EXISTS %s,\n    ADD CONSTRAINT %[2]s CHECK (%s) NOT VALID;\nCOMMIT;", source, checkName, check)
	s.line("SELECT set_config('statement_timeout', greatest(1, least(2e6, extract(epoch FROM timestamptz '%s' - interval '30 minutes' - now())))::int || 's', false) AS timeout \\gset",
		st.cleared.from.time)
	s.line("CALL pg_temp.validate_or_drop(%s, '%s');\nSET statement_timeout = 0;\n\\endif", name, checkName)
}

// writeCreate makes a table that is like a partition, but isn't attached yet.
func (s *script) writeCreate(name string) {
	s.line("CREATE %sTABLE %s (LIKE %s %s)%s;", s.fact("persistence"), name, s.table.SQL(), likeOptions, s.fact("storage"))
	s.line("ALTER TABLE %s %s;", name, strings.Join(s.facts["alter"], ", "))
	if roles := s.facts["revoke"]; len(roles) > 0 {
		s.line("REVOKE ALL ON %s FROM %s;", name, strings.Join(roles, ", "))
	}
}

func (s *script) attach(parent string, pieces []piece) {
	for _, p := range pieces {
		s.line("ALTER TABLE %s ATTACH PARTITION %s %s;", parent, s.inSchema(p.name), p.bounds())
	}
}

// writeSplit detaches the source, and then narrows its range or drops it.
func (s *script) writeSplit(st step) {
	table, source := s.table.SQL(), st.source
	s.statements("drop reference")
	s.line("ALTER TABLE %s DETACH PARTITION %s;", table, source.SQL())
	if st.drop {
		s.writeMove(st, "NULL")
		s.line("DROP TABLE %s;", source.SQL())
	} else {
		s.ifRowsMove(st)
		s.writeMove(st, sqlquote.Text(s.within(hull(st.pieces))))
		s.line("\\endif")
		if source.Name != st.keeps.name {
			s.line("ALTER TABLE %s RENAME TO %s;", source.SQL(), sqlquote.Name(st.keeps.name))
			source.Name = st.keeps.name
		}
		s.line("ALTER TABLE %s ATTACH PARTITION %s %s;", table, source.SQL(), st.keeps.bounds())
		if st.last {
			s.line("ALTER TABLE %s DROP CONSTRAINT IF EXISTS %s;", source.SQL(), checkName)
		}
	}
	s.attach(table, st.pieces)
	s.statements("add reference")
}

// writeSplitDefault takes ranges from the default partition, which stays attached.
func (s *script) writeSplitDefault(st step) {
	source, condition := st.source.SQL(), s.within(hull(st.pieces))
	s.ifRowsMove(st)
	s.statements("drop reference")
	s.writeMove(st, sqlquote.Text(condition))
	s.line("\\endif")
	// Without a check, each ATTACH would read the default partition.
	s.line("SELECT NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = %s::regclass AND conname = '%s' AND convalidated) AS unproved \\gset", sqlquote.Text(source), checkName)
	s.line("\\if :unproved\nALTER TABLE %s DROP CONSTRAINT IF EXISTS %s, ADD CONSTRAINT %[2]s CHECK (NOT (%s));\n\\endif", source, checkName, condition)
	s.attach(s.table.SQL(), st.pieces)
	if drop := fmt.Sprintf("ALTER TABLE %s DROP CONSTRAINT %s;", source, checkName); st.last {
		s.line("%s", drop)
	} else {
		s.line("\\if :unproved\n%s\n\\endif", drop)
	}
	if len(s.facts["add reference"]) > 0 {
		s.line("\\if :moving")
		s.statements("add reference")
		s.line("\\endif")
	}
}

func (s *script) ifRowsMove(st step) {
	s.line("SELECT EXISTS (SELECT FROM %s WHERE %s) AS moving \\gset\n\\if :moving", st.source.SQL(), s.within(hull(st.pieces)))
}

// writeMove fills the new tables in one pass over the source. It routes the rows through a temporary parent
// table, which has no triggers, policies or identity columns.
func (s *script) writeMove(st step, condition string) {
	name := s.freeName(s.table.Name, "moving")
	delete(s.taken, name)
	router := s.inSchema(name)
	s.line("CREATE TABLE %s (LIKE %s INCLUDING GENERATED) PARTITION BY RANGE (%s);", router, s.table.SQL(), s.table.Key.SQL())
	s.attach(router, st.pieces)
	s.line("CALL pg_temp.move_rows(%s, %s, %s, %s);", sqlquote.Text(s.table.SQL()), sqlquote.Text(st.source.SQL()), sqlquote.Text(router), condition)
	for _, p := range st.pieces {
		s.line("ALTER TABLE %s DETACH PARTITION %s;", router, s.inSchema(p.name))
	}
	s.line("DROP TABLE %s;", router)
}

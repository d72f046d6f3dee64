package ddl

import (
	_ "embed"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
)

//go:embed carry.sql
var carrySQL string

// likeOptions copies columns with their defaults, checks, comments and storage.
const likeOptions = "INCLUDING ALL EXCLUDING INDEXES EXCLUDING IDENTITY EXCLUDING STATISTICS"

// writeWrap replaces a plain table with a partitioned table, and attaches the old table as its default
// partition. That reads no rows. The new table's indexes and sequences take the names of the old ones.
//
// A statement that waits for the old table's lock looks up the name again once it has the lock, and so does a
// prepared statement. Both then find the new table.
func (s *script) writeWrap() {
	t := s.table
	table, old := t.SQL(), s.inSchema(s.wrapped)
	locked := slices.Concat(s.facts["view"], []string{table}, s.facts["neighbour"], s.facts["sequence"])
	s.line("")
	s.comment("Make %s a partitioned table. Today's table becomes its partition %s.", t, s.wrapped)
	s.comment("Locks: ACCESS EXCLUSIVE on %s. Their reads and writes wait until COMMIT.", strings.Join(locked, ", "))
	if references := s.fact("references"); references != "" {
		s.comment("That takes as long as checking these foreign keys again: %s.", references)
	} else {
		s.comment("That takes a moment: no row is read.")
	}
	s.line("SELECT relkind != 'p' AS todo FROM pg_class WHERE oid = %s::regclass \\gset\n\\if :todo\nBEGIN;", sqlquote.Text(table))
	s.lock(locked...)
	s.expectDigest()
	s.statements("drop reference")
	s.statements("release")
	s.line("ALTER TABLE %s RENAME TO %s;", table, sqlquote.Name(s.wrapped))
	for _, index := range s.facts["index"] {
		s.line("ALTER INDEX %s RENAME TO %s;", s.inSchema(index), sqlquote.Name(s.freeName(index, "old")))
	}
	var renamed []string
	for i, sequence := range s.facts["identity sequence"] {
		renamed = append(renamed, s.freeName(sequence, "old"))
		s.line("ALTER SEQUENCE %s RENAME TO %s;", s.inSchema(sequence), sqlquote.Name(renamed[i]))
	}
	s.line("CREATE TABLE %s (LIKE %s %s) PARTITION BY RANGE (%s)%s;", table, old, likeOptions, t.Key.SQL(), s.fact("tablespace"))
	s.statements("define")
	for i, sequence := range s.facts["identity sequence"] {
		s.line("SELECT setval(%s, last_value, is_called) AS position FROM %s \\gset", sqlquote.Text(s.inSchema(sequence)), s.inSchema(renamed[i]))
		s.line("ALTER TABLE %s ALTER %s DROP IDENTITY;", old, sqlquote.Name(s.facts["identity column"][i]))
	}
	s.line("ALTER TABLE %s ATTACH PARTITION %s DEFAULT;", table, old)
	s.statements("add reference")
	s.line("COMMIT;\n\\endif")
}

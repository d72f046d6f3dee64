package ddl

import (
	_ "embed"
	"fmt"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
)

//go:embed routines.sql
var routinesSQL string

func (s *script) write() string {
	t := s.table
	s.comment("Partitions to add to %s, by %s: %d.", t, t.Key.Column, s.added())
	for _, note := range s.left {
		s.comment("%s", note)
	}
	if len(s.steps) == 0 {
		s.comment("There is nothing to do.")
		return s.out.String()
	}
	s.comment("Run this with psql -f, without --single-transaction, as a superuser or the owner of all that it names.")
	s.comment("It stops at the first error. Each step is one transaction, and is skipped if it is done, so it can be run again.")
	if s.wrapped != "" && t.Key.Nullable {
		s.comment("No range holds NULL, so afterwards a row without %s is rejected.", t.Key.Column)
	}
	for _, note := range s.facts["note"] {
		s.comment("%s", note)
	}
	s.writeSession()
	if s.wrapped != "" {
		s.writeWrap()
	}
	for i, st := range s.steps {
		s.writeStep(st, i == 0 && s.wrapped == "")
	}
	s.line("")
	s.comment("Autovacuum never analyzes a partitioned table as a whole: run ANALYZE on it when it suits you.")
	s.line("SELECT pg_advisory_unlock(hashtext(%s)) AS unlocked \\gset", sqlquote.Text(t.SQL()))
	return s.out.String()
}

func (s *script) writeSession() {
	s.line("\n\\set ON_ERROR_STOP on\n\\set ON_ERROR_ROLLBACK off\n\\set AUTOCOMMIT on\n\\encoding UTF8")
	for _, setting := range append([][2]string{
		{"default_transaction_isolation", "read committed"}, {"statement_timeout", "0"}, {"lock_timeout", "0"}, {"row_security", "off"},
		{"constraint_exclusion", "on"}, {"jit", "off"}, {"default_tablespace", ""}, {"default_table_access_method", "heap"}, {"client_min_messages", "warning"},
	}, settings...) {
		s.line("SET %s = '%s';", setting[0], setting[1])
	}
	// The rest of the path stays for the functions that the table's constraints and indexes call.
	s.line(`SELECT pg_catalog.set_config('search_path', pg_catalog.rtrim(pg_catalog.concat('pg_catalog, ', pg_catalog.current_setting('search_path')), ', '), false) AS path \gset`)
	s.comment("A second run waits here for the first.")
	s.line("SELECT pg_advisory_lock(hashtext(%s)) AS locked \\gset\n", sqlquote.Text(s.table.SQL()))
	s.out.WriteString(strings.Replace(routinesSQL, "DIGEST", strings.TrimSpace(digestSQL), 1))
}

func (s *script) line(format string, args ...any) { fmt.Fprintf(&s.out, format+"\n", args...) }

func (s *script) comment(format string, args ...any) {
	s.line("-- %s", printable(fmt.Sprintf(format, args...)))
}

// statements writes the statements of a topic.
func (s *script) statements(topic string) {
	for _, statement := range s.facts[topic] {
		s.line("%s;", statement)
	}
}

// lock writes the call that locks relations, whose names are SQL.
func (s *script) lock(relations ...string) {
	var list []string
	for _, name := range relations {
		list = append(list, sqlquote.Text(name))
	}
	s.line("CALL pg_temp.lock_all(%s);", strings.Join(list, ", "))
}

func (s *script) expectDigest() {
	s.line("CALL pg_temp.expect(pg_temp.digest(%s::regclass) = '%s');", sqlquote.Text(s.table.SQL()), s.digest)
}

// inSchema returns the qualified SQL name of a relation in the table's schema.
func (s *script) inSchema(name string) string {
	return sqlquote.Name(s.table.Schema) + "." + sqlquote.Name(name)
}

// printable escapes line ends and all other characters that could end an SQL comment or control a terminal.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

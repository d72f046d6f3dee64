package sqlstore

import (
	"context"
	"regexp"
	"strings"
)

// These find the SQL that makes rows change with no write: it reads the clock, or is random.
var (
	volatileInSQLite = regexp.MustCompile(`(?i)['"](?:now|subsec|subsecond)['"]|\b(?:current_(?:date|time|timestamp)\b|random(?:blob)?\s*\(|` +
		`(?:date|time|datetime|julianday|unixepoch)\s*\(\s*\)|strftime\s*\(\s*'[^']*'\s*\))`)
	volatileInPostgres = regexp.MustCompile(`(?i)\b(?:(?:now|(?:clock|statement|transaction)_timestamp|timeofday|random)\(|` +
		`(?:current_(?:date|time|timestamp)|localtime|localtimestamp)\b)`)
)

// findVolatileInSQLite goes through the definitions of a view and of the views that it may name.
func (s *survey) findVolatileInSQLite(ctx context.Context, run session) error {
	return s.findVolatile(ctx, run, volatileInSQLite, sql(`WITH RECURSIVE used(definition) AS (
		SELECT sql FROM sqlite_schema WHERE type = 'view' AND name = `, param(s.name), `
		UNION SELECT sql FROM sqlite_schema, used WHERE type = 'view' AND instr(lower(definition), lower(name)))
		SELECT definition FROM used`))
}

// findVolatileInPostgres goes through a view's plan, which includes the views that it names.
func (s *survey) findVolatileInPostgres(ctx context.Context, run session) error {
	return s.findVolatile(ctx, run, volatileInPostgres, sql("EXPLAIN VERBOSE SELECT ", strings.Join(columnValues(s.columns), ", "), " FROM ", s.from))
}

func (s *survey) findVolatile(ctx context.Context, run session, sign *regexp.Regexp, lines clause) error {
	if !s.view {
		return nil
	}
	return run(ctx, lines, func(row []any) error {
		s.volatile = s.volatile || sign.MatchString(cell(row[0]))
		return nil
	})
}

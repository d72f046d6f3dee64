// Package sqlquote quotes identifiers as standard SQL does, for SQLite and PostgreSQL.
package sqlquote

import "strings"

// Name returns the name of a table, a column or a schema in double quotes.
func Name(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

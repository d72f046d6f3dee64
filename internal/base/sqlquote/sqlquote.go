// Package sqlquote quotes identifiers as standard SQL does, for SQLite and PostgreSQL.
package sqlquote

import (
	"fmt"
	"hash/crc32"
	"strings"
)

// MaxName is the length in bytes at which PostgreSQL silently truncates a name.
const MaxName = 63

// Name returns the name of a table, a column or a schema in double quotes.
func Name(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Text returns a string constant. PostgreSQL must have standard_conforming_strings on.
func Text(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// Fit joins stem and suffix within the length of an identifier. A truncated stem
// gets its checksum appended, so that long stems with the same prefix stay distinct.
func Fit(stem, suffix string) string {
	// A table's array type is named after it, with an underscore in front. If
	// that truncated the partition's number, the names of the types would collide.
	const room = MaxName - 1
	if len(stem)+len(suffix) <= room {
		return stem + suffix
	}
	suffix = fmt.Sprintf("_%08x%s", crc32.ChecksumIEEE([]byte(stem)), suffix)
	return strings.ToValidUTF8(stem[:room-len(suffix)], "") + suffix
}

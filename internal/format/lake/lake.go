// Package lake knows the naming conventions of the programs that write folders of data files:
// key=value folders, temporary files, the names of files with records, and the table formats whose files
// can't be read one by one. It does no I/O. Paths have slashes.
package lake

import (
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/timesplice/timesplice/shardstore"
)

// Fields returns the fields that the key=value folders in dir give the records below it. An
// inner key replaces an outer one, and a null value gives no field.
func Fields(dir string) (fields []shardstore.Field) {
	for name := range strings.SplitSeq(dir, "/") {
		key, value, ok := Partition(name)
		if !ok {
			continue
		}
		fields = slices.DeleteFunc(fields, func(f shardstore.Field) bool { return strings.EqualFold(f.Name, key) })
		if value != "__HIVE_DEFAULT_PARTITION__" && value != "NULL" {
			fields = append(fields, shardstore.Field{Name: key, Value: value})
		}
	}
	return fields
}

// Partition splits the name of a key=value folder.
func Partition(name string) (key, value string, ok bool) {
	key, value, ok = strings.Cut(name, "=")
	return unescape(key), unescape(value), ok && key != ""
}

// unescape decodes as Hive does: a "+" stays, and so does a "%" without two hexadecimal digits.
func unescape(text string) string {
	plain := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		if text[i] == '%' && i+2 < len(text) {
			if longer, err := hex.AppendDecode(plain, []byte(text[i+1:i+3])); err == nil {
				plain, i = longer, i+2
				continue
			}
		}
		plain = append(plain, text[i])
	}
	return strings.ToValidUTF8(string(plain), "\uFFFD")
}

// Hidden reports whether a name in a folder is never data: it starts with "." or "_", or ends in .tmp or .tmp-*.
// A key=value folder may start with "_", as in Spark. Only for such a name is isDir called.
func Hidden(name string, isDir func() bool) bool {
	if strings.HasPrefix(name, ".") || strings.HasSuffix(name, ".tmp") || strings.Contains(name, ".tmp-") {
		return true
	}
	return strings.HasPrefix(name, "_") && (!strings.Contains(name, "=") || !isDir())
}

// Temporary reports whether a name is that of a writer's marker, or of a file that is still being
// written. Most such names are [Hidden] instead.
func Temporary(name string) bool {
	name = strings.ToLower(name)
	if strings.Contains(name, "=") { // a value may end in anything
		return strings.HasSuffix(name, "_$folder$")
	}
	return strings.HasPrefix(name, "~$") || strings.Contains(name, ".inprogress.") || slices.ContainsFunc([]string{
		"_$folder$", ".crc", ".inprogress", ".in-progress", "._copying_", ".part", ".partial", ".filepart", ".crdownload", ".download", ".swp", "~",
	}, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}

// Table is a table format that keeps outdated and uncommitted files beside the current ones.
type Table struct {
	Format string
	Folder string // of its metadata, in the table's folder
	// Suffixes, if set, are the endings of the files that identify Folder, whose name alone is too common.
	Suffixes []string
}

// Tables returns the known formats.
func Tables() []Table {
	return []Table{
		{Format: "Delta Lake", Folder: "_delta_log"},
		{Format: "Hudi", Folder: ".hoodie"},
		{Format: "Iceberg", Folder: "metadata", Suffixes: []string{".metadata.json", ".metadata.json.gz", "version-hint.text"}},
	}
}

// Shows reports whether a file of that name in t.Folder identifies a table of this format.
func (t Table) Shows(file string) bool {
	return t.Suffixes == nil || slices.ContainsFunc(t.Suffixes, func(suffix string) bool { return strings.HasSuffix(file, suffix) })
}

// Pattern selects paths. A "**" matches any number of folders, and the empty pattern every path.
type Pattern string

// Check returns an error if p is malformed.
func (p Pattern) Check() error {
	if !doublestar.ValidatePattern(string(p)) || strings.HasPrefix(string(p), "/") || strings.HasPrefix(string(p), ".") {
		return errors.New(`the value must be a pattern for paths within the folder, such as "**/*.parquet"`)
	}
	return nil
}

// Matches reports whether p selects the path.
func (p Pattern) Matches(path string) bool {
	return p == "" || doublestar.MatchUnvalidated(string(p), path)
}

// MayMatchBelow reports whether p may select a path below dir.
func (p Pattern) MayMatchBelow(dir string) bool {
	parts := strings.Split(string(p), "/")
	for i, name := range strings.Split(dir, "/") {
		switch {
		case p == "" || strings.Contains(parts[i], "**") || !doublestar.ValidatePattern(parts[i]): // braces may hold a slash
			return true
		case i == len(parts)-1 || !doublestar.MatchUnvalidated(parts[i], name):
			return false
		}
	}
	return true
}

package lake

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// Claim is what a file's name says about whether it holds records.
type Claim uint8

// The claims.
const (
	ClaimNever Claim = iota
	// ClaimIfTabular is for names that plain text has too, such as .txt. The file is data if its first rows hold
	// times.
	ClaimIfTabular
	// ClaimUnlessDocument is for JSON. The file is data unless it is a single object without a start.
	ClaimUnlessDocument
	// ClaimAlways is for data formats. It includes unsupported ones, so that such a file causes an error and isn't
	// ignored.
	ClaimAlways
)

var (
	compressions = strings.Fields("gz gzip zst zstd xz bz2 lz4 lzo br brotli snappy deflate zip 7z")
	// suffixes matches what compression, log rotation and Spark add to a name, as in app.jsonl.2.gz,
	// app.csv-20240301 and part-0.c000.
	suffixes = regexp.MustCompile(`([.-][0-9][0-9_:tz-]*|\.(c[0-9]{3}|` + strings.Join(compressions, "|") + `))+$`)
	// describingJSON are the usual names of files that describe other files, and often hold a date.
	describingJSON = []string{"manifest", "meta", "metadata", "schema", "package", "package-lock", "datapackage"}
)

// Uncompressed returns a name without the suffix of its compression, if it has one.
func Uncompressed(name string) string {
	suffix := path.Ext(name)
	if suffix != "" && slices.Contains(compressions, strings.ToLower(suffix[1:])) {
		return name[:len(name)-len(suffix)]
	}
	return name
}

// ClaimOf returns the claim for the last element of a path.
func ClaimOf(name string) Claim {
	name = suffixes.ReplaceAllString(strings.ToLower(path.Base(name)), "")
	if strings.HasPrefix(name, "~$") { // Excel's lock on an open workbook
		return ClaimNever
	}
	switch extension := path.Ext(name); extension {
	case ".csv", ".tsv", ".tab", ".psv", ".jsonl", ".jsonlines", ".ndjson", ".geojson", ".xlsx", ".xlsm", ".parquet", ".parq", ".pq", ".pqt",
		".xls", ".xlsb", ".ods", ".avro", ".orc", ".arrow", ".feather":
		return ClaimAlways
	case ".json":
		if slices.Contains(describingJSON, strings.TrimSuffix(name, extension)) {
			return ClaimNever
		}
		return ClaimUnlessDocument
	case ".txt", ".log", ".dat", "":
		return ClaimIfTabular
	}
	return ClaimNever
}

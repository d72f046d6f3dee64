package filestore

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// claim is what a file's name says about whether it holds records.
type claim uint8

const (
	claimNever claim = iota
	// claimIfTabular is for names that prose has too. The file counts if its first rows hold times.
	claimIfTabular
	// claimUnlessDocument is for JSON, which is a dataset's unless it is one object without a start.
	claimUnlessDocument
	// claimAlways includes formats that can't be read, so that such a file fails reads.
	claimAlways
)

var (
	// suffixes matches what compression, log rotation and Spark add to a name, as in app.jsonl.2.gz,
	// app.csv-20240301 and part-0.c000.
	suffixes = regexp.MustCompile(`([.-][0-9][0-9_:tz-]*|\.(c[0-9]{3}|gz|gzip|zst|zstd|xz|bz2|lz4|lzo|br|brotli|snappy|deflate|zip|7z))+$`)
	// describingJSON are the usual names of files that describe other files, and often hold a date.
	describingJSON = []string{"manifest", "meta", "metadata", "schema", "package", "package-lock", "datapackage"}
)

func claimOf(name string) claim {
	name = suffixes.ReplaceAllString(strings.ToLower(path.Base(name)), "")
	if strings.HasPrefix(name, "~$") { // Excel's lock on an open workbook
		return claimNever
	}
	switch extension := path.Ext(name); extension {
	case ".csv", ".tsv", ".tab", ".psv", ".jsonl", ".jsonlines", ".ndjson", ".geojson", ".xlsx", ".xlsm", ".parquet", ".parq", ".pq", ".pqt",
		".xls", ".xlsb", ".ods", ".avro", ".orc", ".arrow", ".feather":
		return claimAlways
	case ".json":
		if slices.Contains(describingJSON, strings.TrimSuffix(name, extension)) {
			return claimNever
		}
		return claimUnlessDocument
	case ".txt", ".log", ".dat", "":
		return claimIfTabular
	}
	return claimNever
}

// isCompressed reports whether a name is that of a compressed file that can be read.
func isCompressed(name string) bool {
	return slices.Contains([]string{".gz", ".gzip", ".zst", ".zstd", ".xlsx", ".xlsm", ".parquet", ".parq", ".pq", ".pqt"}, strings.ToLower(path.Ext(name)))
}

package sql

import (
	"context"
	"encoding/hex"
	"math"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// A value from a database is nil, an int64, a float64, a string, a []byte or a [JSON].

// JSON is a compact JSON value that isn't a string.
type JSON string

// Render returns the text and the type of the field for a value.
func Render(value any) (string, shardstore.Type) {
	switch v := value.(type) {
	case string:
		return v, shardstore.Text
	case []byte:
		return `\x` + hex.EncodeToString(v), shardstore.Text
	case int64:
		return strconv.FormatInt(v, 10), shardstore.JSON
	case float64:
		return renderFloat(v), shardstore.JSON
	case JSON:
		return string(v), shardstore.JSON
	}
	return "null", shardstore.JSON
}

// Cell returns a value as package expr takes it.
func Cell(value any) expr.Cell {
	text, typ := Render(value)
	return expr.Cell{Text: text, JSON: typ == shardstore.JSON}
}

// renderFloat returns the shortest text that parses to v and doesn't look like an integer.
func renderFloat(v float64) string {
	switch size := math.Abs(v); {
	case math.IsInf(v, 1):
		return "9e999" // as SQLite writes infinity in JSON
	case math.IsInf(v, -1):
		return "-9e999"
	case size != 0 && (size < 1e-6 || size >= 1e21):
		return strconv.FormatFloat(v, 'e', -1, 64)
	case v == math.Trunc(v):
		return strconv.FormatFloat(v, 'f', -1, 64) + ".0"
	}
	return strconv.FormatFloat(v, 'f', -1, 64)
}

// AsText returns a value as text, and "" for NULL.
func AsText(value any) string {
	if value == nil {
		return ""
	}
	text, _ := Render(value)
	return text
}

// ValidUTF8 replaces bytes that aren't UTF-8 with U+FFFD.
func ValidUTF8(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }

// Session runs statements on one connection. The row is valid only during the call of visit.
type Session func(ctx context.Context, statement Clause, visit func(row []any) error) error

// Exec runs a statement and ignores its rows.
func (run Session) Exec(ctx context.Context, statement Clause) error {
	return run(ctx, statement, func([]any) error { return nil })
}

// Between runs one statement, then work, and then another, and stops at the first error.
func (run Session) Between(ctx context.Context, before, after string, work func() error) error {
	if err := run.Exec(ctx, Concat(before)); err != nil {
		return err
	}
	if err := work(); err != nil {
		return err
	}
	return run.Exec(ctx, Concat(after))
}

// Lines runs a statement and returns its first column as text.
func (run Session) Lines(ctx context.Context, statement Clause) (lines []string, err error) {
	err = run(ctx, statement, func(row []any) error {
		lines = append(lines, AsText(row[0]))
		return nil
	})
	return lines, err
}

// Unusable returns the error for a database that can't be served until it, or its settings,
// change.
func Unusable(format string, args ...any) error {
	return classed.Errorf(shardstore.ErrDamaged, format, args...)
}

package sqlstore

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// stored fits the suite's records into a table, which has no fields that come, go and
// change places, and in PostgreSQL no NUL. Each field gets a column for filters, the
// column "fields" holds the list, and NULs are escaped in a way that keeps order.
type stored struct {
	shardstore.Reader
	names []string
	lists map[string][]shardstore.Field // by their text
}

var (
	escape   = strings.NewReplacer("\x00", "\x01\x01", "\x01", "\x01\x02").Replace
	unescape = strings.NewReplacer("\x01\x01", "\x00", "\x01\x02", "\x01").Replace
)

// store returns the script that makes the table. Numbers go in as such if typed is set.
func store(records []shardstore.Record, textType string, typed bool) (s *stored, script string) {
	s = &stored{lists: map[string][]shardstore.Field{}}
	for _, r := range records {
		for _, f := range r.Fields {
			if !slices.Contains(s.names, f.Name) {
				s.names = append(s.names, f.Name)
			}
		}
	}
	text := func(s string) string { return "'" + strings.ReplaceAll(escape(s), "'", "''") + "'" }
	var b strings.Builder
	b.WriteString(`BEGIN; CREATE TABLE t (id text, start bigint, "end" bigint, fields text`)
	for i := range s.names {
		fmt.Fprintf(&b, ", f%d %s", i, textType)
	}
	b.WriteString("); CREATE INDEX by_start ON t (start)")
	for i, r := range records {
		list := fmt.Sprintf("%q", r.Fields)
		s.lists[list] = r.Fields
		end := strconv.FormatInt(int64(r.End), 10)
		if r.End == span.Max {
			end = "NULL"
		}
		b.WriteString([]string{";\nINSERT INTO t VALUES", ","}[min(i%500, 1)])
		fmt.Fprintf(&b, "(%s, %d, %s, %s", text(r.ID), r.Start, end, text(list))
		for _, name := range s.names {
			f, ok := r.Field(name)
			n, _ := strconv.ParseInt(f.Value, 10, 64)
			x, _ := strconv.ParseFloat(f.Value, 64)
			switch {
			case !ok && name == "id":
				b.WriteString(", " + text(r.ID))
			case !ok || f.Type == shardstore.JSON && f.Value == "null":
				b.WriteString(", NULL")
			case typed && f.Type == shardstore.JSON && (sql.AsText(n) == f.Value || sql.AsText(x) == f.Value):
				b.WriteString(", " + f.Value)
			default:
				b.WriteString(", " + text(f.Value))
			}
		}
		b.WriteString(")")
	}
	return s, b.String() + "; COMMIT;"
}

const storedSettings = "{start: start, end: end, time_unit: us}"

func (s *stored) translate(q shardstore.Query) shardstore.Query {
	q.From.ID, q.Where = escape(q.From.ID), slices.Clone(q.Where)
	if q.Fields != nil {
		q.Fields = []string{"fields"}
	}
	for i, c := range q.Where {
		name := c.Field()
		if at := slices.Index(s.names, name); at >= 0 {
			name = fmt.Sprint("f", at)
		}
		q.Where[i], _ = shardstore.ParseCondition(name + escape(c.String()[len(c.Field()):]))
	}
	return q
}

func (s *stored) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return s.Reader.Count(ctx, s.translate(q))
}

func (s *stored) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return &restored{Iterator: s.Reader.Scan(ctx, s.translate(q)), lists: s.lists}
}

type restored struct {
	shardstore.Iterator
	lists  map[string][]shardstore.Field
	record shardstore.Record
}

func (it *restored) Next() *shardstore.Record {
	row := it.Iterator.Next()
	if row == nil {
		return nil
	}
	list, _ := row.Field("fields")
	it.record = shardstore.Record{ID: row.ID, Start: row.Start, End: row.End, Fields: it.lists[list.Value]}
	if strings.Contains(row.ID, "\x01") {
		it.record.ID = unescape(row.ID)
	}
	return &it.record
}

func TestSQLiteConformance(t *testing.T) {
	t.Parallel()
	shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		s, script := store(records, "", true)
		s.Reader = open(t, newFile(t, script), storedSettings)
		return s
	})
}

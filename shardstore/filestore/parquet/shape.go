package parquet

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/timetext"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// shape says how a file's rows become records. The files of a dataset mostly share one. Its exported
// fields and its choice determine the others.
type shape struct {
	Start   int        `json:"s"` // the index of a column, or -1
	End     int        `json:"e"`
	ID      int        `json:"i"`
	Starts  clock      `json:"S,omitzero"`
	Ends    clock      `json:"E,omitzero"`
	Columns []declared `json:"c"`

	choice *shardstore.Choice
	fields []string
	schema *expr.Schema
}

// declared is what the schema needs of a column.
type declared struct {
	name          string
	typ           expr.Type
	digits, scale int
	use           use
}

type use uint8

const (
	asField        use = iota
	asExtremeTimes     // a field that may have times outside the years 1 to 9999
	asKey              // no field
	mayBeTruncated     // a start or an end that is also a field in the rows where it has finer digits, if any
)

func (d declared) MarshalText() ([]byte, error) {
	return fmt.Appendf(nil, "%d %d %d %d:%s", d.typ, d.digits, d.scale, d.use, d.name), nil
}

func (d *declared) UnmarshalText(text []byte) error {
	numbers, name, _ := strings.Cut(string(text), ":")
	d.name = name
	_, err := fmt.Sscanf(numbers, "%d %d %d %d", (*uint8)(&d.typ), &d.digits, &d.scale, &d.use)
	return err
}

// mayTruncate reports whether a column is the start or the end, and counts in units below a microsecond.
func (s *shape) mayTruncate(field int) bool {
	return field >= 0 && (field == s.Start && s.Starts.Unit < timetext.Microseconds || field == s.End && s.Ends.Unit < timetext.Microseconds)
}

// isField reports whether records may have a column among their fields.
func (s *shape) isField(field int) bool {
	if s.Columns != nil {
		return s.Columns[field].use != asKey
	}
	return field != s.Start && field != s.End && field != s.ID || s.mayTruncate(field)
}

// complete sets the fields and the schema. It profiles a column by the most extreme values of its type.
func (s *shape) complete() {
	var all expr.Schema
	var names []string
	for _, d := range s.Columns {
		if d.use != asKey {
			s.fields = append(s.fields, d.name)
		}
		if d.use > asExtremeTimes {
			continue
		}
		p := all.Field(d.name)
		switch names = append(names, d.name); d.typ {
		case expr.Integer:
			p.Add(expr.Cell{Text: strings.Repeat("2", d.digits), JSON: true})
		case expr.Number:
			p.Add(expr.Cell{Text: fmt.Sprintf("%se%d", strings.Repeat("9", min(max(d.digits, 1), 300)), -d.scale), JSON: true})
		case expr.Float:
			p.Add(expr.Cell{Text: "1.5e300", JSON: true})
			p.Add(expr.Cell{Text: "+Inf"})
		case expr.Boolean:
			p.Add(expr.Cell{Text: "true", JSON: true})
		case expr.Time:
			p.Add(expr.Cell{Text: "2001-02-03"})
		default:
			p.Values |= expr.Unexamined
		}
		if d.use == asExtremeTimes {
			p.Add(expr.Cell{Text: "no time"})
		}
		p.Declare(d.typ)
	}
	all.MarkTwins(names)
	if s.schema = (&expr.Schema{Fields: all.Fields}); s.Start < 0 {
		return
	}
	s.schema.Names = expr.Names{Start: []string{s.Columns[s.Start].name}, End: []string{"end"}}
	if s.End >= 0 {
		s.schema.Names.End[0] = s.Columns[s.End].name
	}
	if s.ID >= 0 {
		s.schema.Names.ID, s.schema.Names.IDTypes = []string{s.Columns[s.ID].name}, 1<<s.Columns[s.ID].typ
	}
}

// shapes lets shards share their shapes.
type shapes struct {
	mu     sync.Mutex
	byText map[shapeKey]*shape
}

type shapeKey struct {
	text   string
	choice shardstore.Choice
}

// of returns the shape with that JSON, or nil if that is invalid.
func (all *shapes) of(text string, choice shardstore.Choice) *shape {
	const most = 1000
	all.mu.Lock()
	defer all.mu.Unlock()
	if s := all.byText[shapeKey{text, choice}]; s != nil {
		return s
	}
	s := &shape{choice: &choice}
	if json.Unmarshal([]byte(text), s) != nil || max(s.Start, s.End, s.ID) >= len(s.Columns) {
		return nil
	}
	if s.complete(); all.byText == nil || len(all.byText) == most {
		all.byText = map[shapeKey]*shape{}
	}
	all.byText[shapeKey{strings.Clone(text), choice}] = s
	return s
}

// shareShape returns the shard's shape with its columns.
func (s *shard) shareShape(t *table) *shape {
	own := *s.shape
	for i := 0; i < len(t.Fields) && t.Rows > 0; i++ {
		field := &t.Fields[i]
		d := declared{field.Name, field.Type, field.Digits, field.Scale, asField}
		anyPart := func(holds func(*part) bool) bool { return slices.ContainsFunc(t.parts, holds) }
		switch cut := branchless.OneIf(i == own.End); {
		case i == own.ID:
			if d.use = asKey; d.typ != expr.Integer || anyPart(func(p *part) bool { return t.Bounds(i, p.Part).Nulls != 0 }) {
				d.typ = expr.Text
			}
		case own.mayTruncate(i) && anyPart(func(p *part) bool { return p.known().cut[cut] }):
		case own.mayTruncate(i) && anyPart(func(p *part) bool { return !p.known().surveyed }):
			d.use = mayBeTruncated
		case i == own.Start || i == own.End:
			d.use = asKey
		case d.typ == expr.Time && anyPart(func(p *part) bool { return !hasOrdinaryValues(t, p, i) }):
			d.use = asExtremeTimes
		}
		own.Columns = append(own.Columns, d)
	}
	text, _ := json.Marshal(own) // none of its types can fail
	return s.kind.shapes.of(string(text), *own.choice)
}

func hasOrdinaryValues(t *table, p *part, field int) bool {
	b := t.Bounds(field, p.Part)
	return b.Nulls == int64(p.Rows()) || b.Values != nil && b.Values.Form == columns.Times && b.Values.Ordinary
}

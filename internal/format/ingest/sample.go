package ingest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// column is a cell of each row, or a value nested within one.
type column struct {
	cell string
	path []string // of members within the cell
	at   int      // where the cell stood in the last row
	name name

	// What the sample showed:
	kinds  [timetext.Instant + 1]int
	filled int
	zones  int // values that name a zone
}

func (c *column) String() string { return strings.Join(append([]string{c.cell}, c.path...), ".") }

// find returns the column's text in a row, trimmed, and whether the row has it.
// A JSON null is "".
func (c *column) find(r *row) (string, bool) {
	if c.at >= r.inner || r.cells[c.at].Name != c.cell {
		at := slices.IndexFunc(r.cells, func(f shardstore.Field) bool { return f.Name == c.cell })
		if at < 0 || at >= r.inner && isKeyName(c.cell) {
			return "", false
		}
		c.at = at
	}
	f := &r.cells[c.at]
	for _, step := range c.path {
		if !isObject(*f) {
			return "", false
		}
		inside := members(nil, *f)
		i := slices.IndexFunc(inside, func(f shardstore.Field) bool { return f.Name == step })
		if i < 0 {
			return "", false
		}
		f = &inside[i]
	}
	if f.Type == shardstore.JSON && f.Value == "null" {
		return "", true
	}
	if v := f.Value; v != "" && isGraphic(v[0]) && isGraphic(v[len(v)-1]) {
		return v, true
	}
	return strings.TrimSpace(f.Value), true
}

// kind returns what at least half of the values look like. Spelled times count
// as one, under the kind that is commonest among them, and so do numbers.
func (c *column) kind() timetext.Kind {
	k := &c.kinds
	spelled := k[timetext.Date] + k[timetext.DateTime] + k[timetext.Instant]
	numbers := k[timetext.Number] + k[timetext.Serial] + k[timetext.Epoch]
	switch half := max((c.filled+1)/2, 1); {
	case spelled > 0 && (spelled >= half || c.name.timely && spelled >= numbers+k[timetext.Clock]):
		if k[timetext.DateTime] > 0 {
			return timetext.DateTime
		} else if k[timetext.Instant] > 0 {
			return timetext.Instant
		}
		return timetext.Date
	case k[timetext.Clock] >= half:
		return timetext.Clock
	case k[timetext.Epoch] >= half:
		return timetext.Epoch
	case numbers >= half && k[timetext.Serial] == numbers:
		return timetext.Serial
	case numbers >= half:
		return timetext.Number
	}
	return timetext.Other
}

// survey is the columns of the first rows, in the order of their appearance.
type survey struct {
	columns []*column
	byName  map[string]*column
}

const (
	surveyDepth  = 4   // of nested objects
	surveyValues = 200 // of each column
	columnBytes  = 320 // about what a column takes
)

func (s *survey) add(r *row) {
	for i, c := range r.cells {
		if i < r.inner || !isKeyName(c.Name) {
			s.addCell(c.Name, nil, c)
		}
	}
}

func (s *survey) addCell(cell string, path []string, f shardstore.Field) {
	if isObject(f) && len(path) < surveyDepth {
		for _, m := range members(nil, f) {
			if len(s.columns) < maxColumns {
				s.addCell(cell, append(slices.Clip(path), m.Name), m)
			}
		}
		return
	}
	c := s.column(cell, path)
	if text := strings.TrimSpace(f.Value); c.filled < surveyValues && !isNull(text) {
		c.filled++
		c.kinds[timetext.Classify(text)]++
		if c.name.zone && timetext.IsZone(text) {
			c.zones++
		}
	}
}

// column returns the column, which it adds if it is new.
func (s *survey) column(cell string, path []string) *column {
	full := cell
	if len(path) > 0 {
		full += "." + strings.Join(path, ".")
	}
	c := s.byName[full]
	if c == nil {
		if s.byName == nil {
			s.byName = make(map[string]*column)
		}
		c = &column{cell: cell, path: path, name: parseName(full)}
		s.columns, s.byName[full] = append(s.columns, c), c
	}
	return c
}

// lookup returns the column that a user means by a name, or nil.
func (s *survey) lookup(text string) *column {
	if c := s.byName[strings.TrimSpace(text)]; c != nil {
		return c
	}
	if !strings.Contains(text, "+") {
		if i := slices.IndexFunc(s.columns, func(c *column) bool { return sameName(c.String(), text) }); i >= 0 {
			return s.columns[i]
		}
	}
	for _, lifted := range [...]string{"properties.", "fields."} {
		if rest, ok := strings.CutPrefix(text, lifted); ok {
			return s.lookup(rest)
		}
	}
	return nil
}

// noColumnError says that a flag names a column which the rows so far lack.
type noColumnError struct {
	flag, name string
	have       []*column
}

func (e *noColumnError) Error() string {
	if e.flag == "--tz" {
		return fmt.Sprintf("--tz %q is neither a time zone, such as Europe/Madrid, nor a column; the columns are %s", e.name, list(e.have))
	}
	return fmt.Sprintf("%s names the column %q, but the columns are %s", e.flag, e.name, list(e.have))
}

// named returns the columns that a flag names: one, or several joined by "+".
func (s *survey) named(flag, text string) (parts joined, err error) {
	if c := s.lookup(text); c != nil {
		return joined{c}, nil
	}
	for part := range strings.SplitSeq(text, "+") {
		c := s.lookup(part)
		if c == nil {
			return nil, &noColumnError{flag, part, s.columns}
		}
		parts = append(parts, c)
	}
	return parts, nil
}

// joined is the columns that one value spans.
type joined []*column

func (j joined) String() string {
	names := make([]string, len(j))
	for i, c := range j {
		names[i] = c.String()
	}
	return strings.Join(names, "+")
}

// find returns the value in a row, which is "" if it is null, and whether the
// row has its first column. A date whose time of day is null stands alone.
func (j joined) find(r *row) (string, bool) {
	text, found := j[0].find(r)
	null := isNull(text)
	if null {
		text = ""
	}
	for _, c := range j[1:] {
		if part, _ := c.find(r); !isNull(part) && (!null || timetext.Classify(part) != timetext.Other) {
			text = strings.TrimSpace(text + " " + part)
		}
	}
	return text, found
}

// list quotes the first few names.
func list[T fmt.Stringer](things []T) string {
	const most = 30
	var names []string
	for _, t := range things[:min(len(things), most)] {
		names = append(names, fmt.Sprintf("%.60q", t))
	}
	if len(things) > most {
		names = append(names, fmt.Sprintf("and %d more", len(things)-most))
	}
	return strings.Join(names, ", ")
}

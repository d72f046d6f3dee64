package ingest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// column is one cell of each row, or a value nested within that cell.
type column struct {
	cell string
	path []string // the JSON keys that lead to the value within the cell
	at   int      // the cell's position in the last row, which is tried first
	name colname.Name
	unit string // from the row of units

	index int   // among the sample's columns
	joint Joint // in a group of columns

	// What the sample showed:
	kinds   [timetext.Instant + 1]int
	filled  int // how many non-null values were classified
	present int // how many non-null values were seen
	zones   int // values that name a zone
	first   string
	varies  bool

	// Of the values that are only digits:
	wholes, low, high int
	digits            int  // of the longest
	padded            bool // some value has a leading zero
}

func (c *column) mostlyWhole() bool { return 2*c.wholes > c.filled }

// within reports whether the column holds whole numbers in that range.
func (c *column) within(low, high int) bool { return c.mostlyWhole() && low <= c.low && c.high <= high }

func (c *column) String() string { return strings.Join(append([]string{c.cell}, c.path...), ".") }

// find returns the column's text in a row, trimmed, and whether the row has it.
// A JSON null is "".
func (c *column) find(r *tabular.Row) (string, bool) {
	if c.at >= r.FieldsFrom || r.Cells[c.at].Name != c.cell {
		at := slices.IndexFunc(r.Cells, func(f shardstore.Field) bool { return f.Name == c.cell })
		if at < 0 || at >= r.FieldsFrom && isKeyName(c.cell) {
			return "", false
		}
		c.at = at
	}
	f := &r.Cells[c.at]
	for _, step := range c.path {
		if !tabular.IsObject(*f) {
			return "", false
		}
		inside := tabular.Members(nil, *f)
		i := slices.IndexFunc(inside, func(f shardstore.Field) bool { return f.Name == step })
		if i < 0 {
			return "", false
		}
		f = &inside[i]
	}
	if f.Type == shardstore.JSON && f.Value == "null" {
		return "", true
	}
	if v := f.Value; v != "" && tabular.IsGraphic(v[0]) && tabular.IsGraphic(v[len(v)-1]) {
		return v, true
	}
	return strings.TrimSpace(f.Value), true
}

// kind returns what at least half of the values look like. For that count, all textual dates and
// times are one group, and all numbers are another.
func (c *column) kind() timetext.Kind {
	k := &c.kinds
	textual := k[timetext.Date] + k[timetext.DateTime] + k[timetext.Instant]
	numbers := k[timetext.Number] + k[timetext.Serial] + k[timetext.Epoch]
	switch half := max((c.filled+1)/2, 1); {
	case textual > 0 && (textual >= half || c.name.IsTime && textual >= numbers+k[timetext.Clock]):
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

// sample describes the columns of the first rows, in order of appearance.
type sample struct {
	columns []*column
	byName  map[string]*column
	rows    []tabular.Row // the first few
	count   int           // of all rows
	isJSON  bool
	layout  timetext.Layout // of times, if the user gave it
	// lastResort is set once a start was chosen only because no other column holds times.
	lastResort bool
}

const (
	maxSampleDepth  = 4   // levels of nested objects
	maxSampleValues = 200 // values per column
	columnBytes     = 480 // the approximate memory of a column
)

func (s *sample) add(r *tabular.Row) {
	if s.count++; len(s.rows) < maxSampleValues {
		s.rows = append(s.rows, *r)
	}
	for i, c := range r.Cells {
		if i < r.FieldsFrom || !isKeyName(c.Name) {
			s.addCell(c.Name, nil, c)
		}
	}
}

func (s *sample) addCell(cell string, path []string, f shardstore.Field) {
	if tabular.IsObject(f) && len(path) < maxSampleDepth {
		for _, m := range tabular.Members(nil, f) {
			if len(s.columns) < tabular.MaxColumns {
				s.addCell(cell, append(slices.Clip(path), m.Name), m)
			}
		}
		return
	}
	c := s.column(cell, path)
	text := strings.TrimSpace(f.Value)
	if isNull(text) {
		return
	}
	if c.present++; c.varies && c.filled == maxSampleValues {
		return
	}
	short := text[:min(len(text), 64)]
	if c.filled == 0 {
		c.first = strings.Clone(short)
	}
	if c.varies = c.varies || short != c.first; c.filled == maxSampleValues {
		return
	}
	kind := s.layout.Classify(text)
	if (c.name.IsZone || c.zones == c.filled && canOnlyBeZone(text)) && (!c.varies && c.zones > 0 || timetext.IsZone(text)) {
		c.zones++
	}
	c.filled++
	c.kinds[kind]++
	if kind == timetext.Other || text[0]-'0' > 9 {
		return
	}
	if n, err := strconv.Atoi(text); err == nil {
		if c.wholes++; c.wholes == 1 {
			c.low = n
		}
		c.low, c.high, c.digits = min(c.low, n), max(c.high, n), max(c.digits, len(text))
		c.padded = c.padded || len(text) > 1 && text[0] == '0'
	}
}

// canOnlyBeZone rules out the zones that are also numbers or words, such as -5 and West.
func canOnlyBeZone(text string) bool {
	if len(text) < 3 || len(text) > 40 || text == "WET" || text == "WEST" {
		return false
	}
	return strings.ContainsAny(text, "/:") || text[0] >= 'A' && text == strings.ToUpper(text) && (text[len(text)-1] >= 'A' || strings.ContainsAny(text, "+-"))
}

// column returns a column, and adds it first if it is new.
func (s *sample) column(cell string, path []string) *column {
	full := (&column{cell: cell, path: path}).String()
	c := s.byName[full]
	if c == nil {
		if s.byName == nil {
			s.byName = make(map[string]*column)
		}
		// A [Position] outlives the text that the names were cut from.
		full, path = strings.Clone(full), slices.Clone(path)
		for i := range path {
			path[i] = strings.Clone(path[i])
		}
		c = &column{cell: strings.Clone(cell), path: path, name: colname.Parse(full), index: len(s.columns)}
		s.columns, s.byName[full] = append(s.columns, c), c
	}
	return c
}

// lookup returns the column that a user means by a name, or nil.
func (s *sample) lookup(text string) *column {
	if c := s.byName[strings.TrimSpace(text)]; c != nil {
		return c
	}
	if !strings.Contains(text, "+") {
		if i := slices.IndexFunc(s.columns, func(c *column) bool { return colname.Same(c.String(), text) }); i >= 0 {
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

// noColumnError reports that a flag names a column which the rows so far lack.
type noColumnError struct {
	flag, name string
	have       []*column
}

func (e *noColumnError) Error() string {
	if e.flag == "--tz" {
		return fmt.Sprintf("--tz %q is neither a time zone, such as Europe/Madrid, nor a column; the columns are %s", e.name, suggest.List(e.have))
	}
	return fmt.Sprintf("%s names the column %q, but the columns are %s", e.flag, e.name, suggest.List(e.have))
}

// named returns the columns that a flag names: one, or several joined by "+".
func (s *sample) named(flag, text string) (parts columnGroup, err error) {
	if c := s.lookup(text); c != nil {
		return columnGroup{c}, nil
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

// columnGroup is the columns that together hold one value, such as a date and a time of day.
type columnGroup []*column

func (j columnGroup) String() string {
	names := make([]string, len(j))
	for i, c := range j {
		names[i] = c.String()
	}
	return strings.Join(names, "+")
}

// nameOr returns the name of the group's only column. It returns part instead if the group has no column or
// several, or if the name is too long.
func (j columnGroup) nameOr(part string) []string {
	const maxBytes = 256
	if name := j.String(); len(j) == 1 && len(name) <= maxBytes {
		return []string{strings.Clone(name)}
	}
	return []string{part}
}

// find returns the value in a row, or "" if it is null, and whether the row has the first column.
// If the time of day is null, the value is the date alone.
func (j columnGroup) find(r *tabular.Row) (string, bool) {
	text, found := j[0].find(r)
	null := isNull(text)
	if null {
		text = ""
	}
	for _, c := range j[1:] {
		if part, _ := c.find(r); !isNull(part) && (!null || timetext.Classify(part) != timetext.Other) {
			text = c.joint.join(text, part)
		}
	}
	return text, found
}

// isKeyName reports whether a field of that name could be mistaken for the record's own id, start or end.
func isKeyName(name string) bool { return name == "id" || name == "start" || name == "end" }

// isNull reports whether trimmed text stands for no value.
func isNull(text string) bool {
	return len(text) <= 4 && slices.Contains(nullWords, strings.ToLower(text))
}

var nullWords = []string{"", "null", "na", "n/a", "#n/a", "nan", "nat", "none", "nil", `\n`, "-"}

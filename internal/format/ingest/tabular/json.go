package tabular

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	"github.com/timesplice/timesplice/shardstore"
)

// jsonReader reads a sequence of objects, an array of objects, or such an array within one enclosing object.
type jsonReader struct {
	*Window
	inArray   bool
	first     bool // no element of the array has been read
	enclosed  bool
	posted    bool
	linesOnly bool // an array is an error
	inner     []shardstore.Field
}

// LooksLikeJSON distinguishes JSON from CSV, whose first cell may also begin with a bracket.
func LooksLikeJSON(w *Window) (bool, error) {
	for {
		s := scanner{s: w.Text}
		// JSON below a comment or a code fence should be reported as bad JSON, not read as CSV.
		if c := s.peek(); c == '/' || c == '`' {
			s.i += strings.IndexByte(s.s[s.i:], '\n') + 1
		}
		array := s.accept('[')
		object := s.accept('{')
		c := s.peek()
		if s.i < len(s.s) || w.eof {
			return object || array && (c == 0 || strings.IndexByte(`]["`, c) >= 0), nil
		}
		if err := w.readMore(); err != nil {
			return false, err
		}
	}
}

// JSONLines returns a reader for text that is known to be one object per line.
func JSONLines(w *Window) Reader { return &jsonReader{Window: w} }

// OpenJSON finds where the rows of a JSON text begin.
func OpenJSON(w *Window, opts Options) (Reader, error) {
	j := &jsonReader{Window: w, posted: opts.Posted}
	for {
		name, at, err := findRows(w, opts)
		switch {
		case errors.Is(err, errIncomplete) && !w.eof:
			if err := w.readMore(); err != nil {
				return nil, err
			}
			continue
		case at > 0:
			if name != "features" {
				opts.Notice(fmt.Sprintf("the rows are the elements of %q; the other members are ignored", name))
			}
			w.Skip(at)
			j.inArray, j.first, j.enclosed = true, true, true
		}
		return j, nil
	}
}

// usualRows are the members in which an enclosing object usually holds its rows.
var usualRows = []string{"features", "records", "rows", "data", "items", "results"}

// IsDocument reports whether text is a single JSON object, such as a file of settings, with no array under a
// key of usualRows. A malformed object counts if its first line is only "{" and no such array precedes the
// error.
func IsDocument(text string) bool {
	s := scanner{s: text}
	if !s.accept('{') {
		return false
	}
	for first := true; s.nextElement(first, '}'); first = false {
		if key := s.key(); slices.Contains(usualRows, key) && s.peek() == '[' {
			return false
		}
		s.skip(0)
	}
	if s.err != nil {
		firstLine, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
		return strings.TrimSpace(firstLine) == "{"
	}
	return strings.TrimSpace(s.s[s.i:]) == ""
}

// findRows looks for the array of rows in an enclosing object, as in GeoJSON and
// the replies of most services, and returns where its elements begin. It returns
// 0 if the first object is a row itself.
func findRows(w *Window, opts Options) (name string, at int, err error) {
	const longestRow = 4 << 20 // a longer first object is taken to enclose the rows
	s := scanner{s: w.Text}
	if !s.accept('{') {
		if s.peek() == 0 {
			return "", 0, errIncomplete
		}
		return "", 0, nil
	}
	usual, hasTimes := false, false
	for first := true; s.nextElement(first, '}'); first = false {
		key := s.key()
		if key == "start" && opts.Posted && s.err == nil {
			return "", 0, nil
		}
		ahead := s
		if isUsual := slices.Contains(usualRows, key); ahead.accept('[') && !usual {
			if c := ahead.peek(); c == '{' && (at == 0 || isUsual) || c == ']' && isUsual {
				name, at, usual = key, ahead.i, isUsual
			}
		}
		if c := s.peek(); c == '[' || c == '{' {
			s.skip(0)
		} else if c := s.value(key); s.err == nil && !hasTimes && colname.Parse(key).Role >= colname.AnyTime && KindOf(c) != timetext.Other {
			hasTimes = true
		}
	}
	switch s.peek(); {
	case errors.Is(s.err, errIncomplete) && at > 0 && (w.eof || len(w.Text) > longestRow):
		return name, at, nil
	case s.err != nil && (at == 0 || errors.Is(s.err, errIncomplete) || !usual):
		return "", 0, s.err
	case s.err != nil:
		return name, at, nil // so that the error names the element
	case at == 0 || s.i < len(s.s) || hasTimes && name != "features" && (!usual || name == "items"):
		return "", 0, nil
	case !w.eof:
		return "", 0, errIncomplete
	}
	return name, at, nil
}

func (j *jsonReader) Next(r *Row) error {
	for {
		s := scanner{s: j.Text}
		if j.inArray && !s.nextElement(j.first, ']') && s.err == nil {
			j.Skip(s.i)
			if err := j.closeArray(); err != nil {
				return err
			}
			continue
		}
		if !j.inArray && !j.linesOnly && s.accept('[') {
			j.Skip(s.i)
			j.inArray, j.first = true, true
			continue
		}
		c := s.peek()
		begin := s.i
		if !j.inArray && begin == len(j.Text) && j.eof {
			return io.EOF
		}

		r.Err = nil
		if c == '{' {
			j.object(&s, r)
		} else {
			s.skip(0)
			r.Err = errors.New("a row must be a JSON object")
			s.peek()
			if s.err == nil && s.i == len(s.s) {
				if j.usedEnd = j.usedEnd || j.final(); !j.final() {
					s.err = errIncomplete // a number may continue
				}
			}
		}
		if errors.Is(s.err, errIncomplete) && !j.eof {
			if err := j.readMore(); err != nil {
				return err
			}
			continue
		}
		if errors.Is(s.err, errIncomplete) && !j.inArray {
			if err := j.endInRow(); err != nil {
				return err
			}
		}
		j.Skip(begin)
		r.Line = j.Line
		if s.err != nil {
			return j.handleBadJSON(r, s.i-begin, s.err)
		}
		text := j.Text[:s.i-begin]
		if !utf8.ValidString(text) {
			r.Err = errNotUTF8
		}
		if strings.IndexByte(text, '\n') < 0 {
			j.Text = j.Text[len(text):]
		} else {
			j.Skip(len(text))
		}
		j.first = false
		return nil
	}
}

func (j *jsonReader) Fork(w *Window, _ func(string)) Reader {
	if j.inArray {
		return nil
	}
	return &jsonReader{Window: w, posted: j.posted, linesOnly: true}
}

func (j *jsonReader) Resume(w *Window, _ func(string)) Reader {
	if j.inArray || j.enclosed || j.Window != nil && j.usedEnd {
		return nil
	}
	return &jsonReader{Window: w, posted: j.posted}
}

// handleBadJSON handles a syntax error at an offset within a row. Reading can continue only if each
// row has its own line.
func (j *jsonReader) handleBadJSON(r *Row, at int, err error) error {
	firstLine, _, _ := strings.Cut(j.Text, "\n")
	if !j.inArray && strings.TrimSpace(firstLine) != "{" {
		r.Err = err
		if errors.Is(err, errIncomplete) {
			r.Err = errors.New("bad JSON: the row is cut short")
		}
		return j.skipLine()
	}
	j.Skip(at)
	return fmt.Errorf("line %d: %w", j.Line, err)
}

// closeArray checks the rest of the enclosing object, if there is one.
func (j *jsonReader) closeArray() error {
	j.inArray = false
	if !j.enclosed {
		return nil
	}
	if err := j.fill(MaxRowBytes + 1); err != nil {
		return err
	}
	s := scanner{s: j.Text}
	for s.nextElement(false, '}') {
		s.key()
		s.skip(0)
	}
	s.peek()
	if s.i < len(s.s) {
		s.fail("the end of the input")
	}
	j.Skip(s.i)
	if s.err != nil {
		return fmt.Errorf("line %d: %w", j.Line, s.err)
	}
	return nil
}

// object reads a row. Each member of a record's "fields" or of a GeoJSON feature's "properties" becomes a cell.
func (j *jsonReader) object(s *scanner, r *Row) {
	s.i++
	cells, inner := r.Cells[:0], j.inner[:0]
	var fields, started, feature bool
	var raw scanner // at the fields
	for n := 0; s.nextElement(n == 0, '}'); n++ {
		name := s.member(n)
		if name == "fields" && !fields && s.peek() == '{' {
			raw, fields = *s, true
			inner = s.object(inner)
			continue
		}
		c := s.value(name)
		started = started || name == "start"
		feature = feature || name == "type" && c.Value == "Feature"
		cells = append(cells, c)
	}
	j.inner, r.Cells = inner, cells
	if s.err != nil {
		return
	}
	if fields && !started {
		cells, inner = append(cells, raw.value("fields")), nil
	}
	strict := started && j.posted
	if feature && !strict {
		cells = liftProperties(cells)
	}
	r.Cells, r.FieldsFrom = cells, len(cells)
	r.Cells = append(r.Cells, inner...)
	if strict && (HasDuplicates(cells) || HasDuplicates(inner)) {
		r.Err = errors.New("a name occurs twice in the object")
	}
	RenameDuplicates(r.Cells[:r.FieldsFrom])
	RenameDuplicates(r.Cells[r.FieldsFrom:])
}

func liftProperties(cells []shardstore.Field) []shardstore.Field {
	i := slices.IndexFunc(cells, func(c shardstore.Field) bool { return c.Name == "properties" && IsObject(c) })
	if i < 0 {
		return cells
	}
	properties := cells[i]
	cells = slices.DeleteFunc(cells, func(c shardstore.Field) bool {
		return c == properties || c.Name == "type" && c.Value == "Feature"
	})
	return Members(cells, properties)
}

package ingest

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// jsonReader reads objects that follow one another, stand in an array, or stand
// in an array that is a member of one enclosing object.
type jsonReader struct {
	*window
	inArray   bool
	first     bool // no element of the array has been read
	enclosed  bool
	posted    bool
	linesOnly bool // an array is a fault
	inner     []shardstore.Field
}

// looksLikeJSON tells JSON from a table whose first cell begins with a bracket.
func looksLikeJSON(w *window) (bool, error) {
	for {
		s := scanner{s: w.text}
		// JSON under a comment or a code fence is bad JSON, not a table.
		if c := s.peek(); c == '/' || c == '`' {
			s.i += strings.IndexByte(s.s[s.i:], '\n') + 1
		}
		array := s.accept('[')
		object := s.accept('{')
		c := s.peek()
		if s.i < len(s.s) || w.eof {
			return object || array && (c == 0 || strings.IndexByte(`]["`, c) >= 0), nil
		}
		if err := w.more(); err != nil {
			return false, err
		}
	}
}

func openJSON(w *window, opts *Options) (*jsonReader, error) {
	j := &jsonReader{window: w, posted: opts.Posted}
	for {
		name, at, err := findRows(w, opts)
		switch {
		case errors.Is(err, errShort) && !w.eof:
			if err := w.more(); err != nil {
				return nil, err
			}
			continue
		case at > 0:
			if name != "features" {
				opts.Notice(fmt.Sprintf("the rows are the elements of %q; what stands beside it is passed over", name))
			}
			w.skip(at)
			j.inArray, j.first, j.enclosed = true, true, true
		}
		return j, nil
	}
}

// findRows looks for the array of rows in an enclosing object, as in GeoJSON and
// the replies of most services, and returns where its elements begin. It returns
// 0 if the first object is a row itself.
func findRows(w *window, opts *Options) (name string, at int, err error) {
	const longestRow = 4 << 20 // a longer first object is taken to enclose the rows
	s := scanner{s: w.text}
	if !s.accept('{') {
		if s.peek() == 0 {
			return "", 0, errShort
		}
		return "", 0, nil
	}
	usual, timed := false, false
	for first := true; s.another(first, '}'); first = false {
		key := s.key()
		if key == "start" && opts.Posted && s.err == nil {
			return "", 0, nil
		}
		ahead := s
		if isUsual := among(key, "features records rows data items results"); ahead.accept('[') && !usual {
			if c := ahead.peek(); c == '{' && (at == 0 || isUsual) || c == ']' && isUsual {
				name, at, usual = key, ahead.i, isUsual
			}
		}
		if c := s.peek(); c == '[' || c == '{' {
			s.skip(0)
		} else if c := s.value(key); s.err == nil && !timed && parseName(key).role >= anyTime && kindOf(c) != timetext.Other {
			timed = true
		}
	}
	switch s.peek(); {
	case errors.Is(s.err, errShort) && at > 0 && (w.eof || len(w.text) > longestRow):
		return name, at, nil
	case s.err != nil && (at == 0 || errors.Is(s.err, errShort) || !usual):
		return "", 0, s.err
	case s.err != nil:
		return name, at, nil // so that the error names the element
	case at == 0 || s.i < len(s.s) || timed && name != "features" && (!usual || name == "items"):
		return "", 0, nil
	case !w.eof:
		return "", 0, errShort
	}
	return name, at, nil
}

func (j *jsonReader) next(r *row) error {
	for {
		s := scanner{s: j.text}
		if j.inArray && !s.another(j.first, ']') && s.err == nil {
			j.skip(s.i)
			if err := j.closeArray(); err != nil {
				return err
			}
			continue
		}
		if !j.inArray && !j.linesOnly && s.accept('[') {
			j.skip(s.i)
			j.inArray, j.first = true, true
			continue
		}
		c := s.peek()
		begin := s.i
		if !j.inArray && begin == len(j.text) && j.eof {
			return io.EOF
		}

		r.fault = nil
		if c == '{' {
			j.object(&s, r)
		} else {
			s.skip(0)
			r.fault = errors.New("a row must be a JSON object")
			s.peek()
			if s.err == nil && s.i == len(s.s) && !j.eof {
				s.err = errShort // a number may go on
			}
		}
		if errors.Is(s.err, errShort) && !j.eof {
			if err := j.more(); err != nil {
				return err
			}
			continue
		}
		j.skip(begin)
		r.line = j.line
		if s.err != nil {
			return j.giveUp(r, s.i-begin, s.err)
		}
		text := j.text[:s.i-begin]
		if !utf8.ValidString(text) {
			r.fault = errNotUTF8
		}
		if strings.IndexByte(text, '\n') < 0 {
			j.text = j.text[len(text):]
		} else {
			j.skip(len(text))
		}
		j.first = false
		return nil
	}
}

func (j *jsonReader) fork(w *window, _ *notes) rowReader {
	if j.inArray {
		return nil
	}
	return &jsonReader{window: w, posted: j.posted, linesOnly: true}
}

// giveUp deals with bad JSON at an offset into a row. Only where each row has a
// line of its own is there a place to go on from.
func (j *jsonReader) giveUp(r *row, at int, err error) error {
	firstLine, _, _ := strings.Cut(j.text, "\n")
	if !j.inArray && strings.TrimSpace(firstLine) != "{" {
		r.fault = err
		if errors.Is(err, errShort) {
			r.fault = errors.New("bad JSON: the row is cut short")
		}
		return j.skipLine()
	}
	j.skip(at)
	return fmt.Errorf("line %d: %w", j.line, err)
}

// closeArray checks what is left of the enclosing object, if there is one.
func (j *jsonReader) closeArray() error {
	j.inArray = false
	if !j.enclosed {
		return nil
	}
	if err := j.fill(maxRowBytes + 1); err != nil {
		return err
	}
	s := scanner{s: j.text}
	for s.another(false, '}') {
		s.key()
		s.skip(0)
	}
	s.peek()
	if s.i < len(s.s) {
		s.fail("the end of the input")
	}
	j.skip(s.i)
	if s.err != nil {
		return fmt.Errorf("line %d: %w", j.line, s.err)
	}
	return nil
}

// object reads a row. The members of a record's "fields" and of a GeoJSON
// feature's "properties" become cells in their own right.
func (j *jsonReader) object(s *scanner, r *row) {
	s.i++
	cells, inner := r.cells[:0], j.inner[:0]
	var fields, started, feature bool
	var raw scanner // at the fields
	for n := 0; s.another(n == 0, '}'); n++ {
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
	j.inner, r.cells = inner, cells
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
	r.cells, r.inner = cells, len(cells)
	r.cells = append(r.cells, inner...)
	if strict && (hasRepeats(cells) || hasRepeats(inner)) {
		r.fault = errors.New("a name occurs twice in the object")
	}
	renameRepeats(r.cells[:r.inner])
	renameRepeats(r.cells[r.inner:])
}

func liftProperties(cells []shardstore.Field) []shardstore.Field {
	i := slices.IndexFunc(cells, func(c shardstore.Field) bool { return c.Name == "properties" && isObject(c) })
	if i < 0 {
		return cells
	}
	properties := cells[i]
	cells = slices.DeleteFunc(cells, func(c shardstore.Field) bool {
		return c == properties || c.Name == "type" && c.Value == "Feature"
	})
	return members(cells, properties)
}

package promproxy

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// merger steps through the parts of a series in time order. Of samples with one
// timestamp it yields that of the first part.
//
// Prometheus's own chain lets any of them win, and opens every part at once. Here
// a part is opened when its time comes, and between seams a step costs one comparison.
type merger struct {
	request *Request
	cursors []cursor
	maxt    int64

	chunkenc.Iterator         // of the cursor that holds the current sample
	current           *cursor // nil before the first sample and after the last
	alone             int64   // up to this time no other cursor has a sample
	seam              bool    // whether the sample before may be another part's
	err               error
}

// cursor is a position in a part.
type cursor struct {
	*part
	it     chunkenc.Iterator  // may be left over from another series, for reuse
	t      int64              // of its sample, or until it is opened the least that can be
	f      float64            // of its sample, if that is a float
	kind   chunkenc.ValueType // ValNone until it is opened
	opened bool
	done   bool
}

func (m *merger) reset(r *Request, parts []part, mint, maxt int64) {
	cursors := slices.Grow(m.cursors[:0], len(parts))[:len(parts)]
	for i := range parts {
		cursors[i] = cursor{part: &parts[i], it: cursors[i].it, t: max(parts[i].mint, mint)}
	}
	*m = merger{request: r, cursors: cursors, maxt: maxt}
}

func (m *merger) Next() chunkenc.ValueType {
	c := m.current
	if c == nil {
		return m.choose(math.MinInt64)
	}
	last := c.t
	m.seam = false
	m.moved(c, c.it.Next())
	if !c.done && c.t <= m.alone {
		return c.kind
	}
	if last == math.MaxInt64 {
		return m.finish()
	}
	return m.choose(last + 1)
}

// millis tells readers, and vet, that Seek takes a time and isn't that of [io.Seeker].
type millis = int64

func (m *merger) Seek(t millis) chunkenc.ValueType {
	if c := m.current; c != nil && c.t >= t {
		return c.kind
	}
	kind := m.choose(t)
	m.seam = len(m.cursors) > 1
	return kind
}

// choose moves to the first sample at or after t.
func (m *merger) choose(t int64) chunkenc.ValueType {
	for m.err == nil {
		c, next := m.earliest()
		switch {
		case c == nil || c.t > m.maxt:
			return m.finish()
		case c.maxt < t:
			c.done = true
		case !c.opened:
			c.it, c.opened = c.Iterator(c.it), true
			m.moved(c, c.it.Seek(max(t, c.t)))
		case c.t < t:
			m.moved(c, c.it.Seek(t))
		default:
			m.seam = m.current != nil && m.current != c
			m.current, m.Iterator, m.alone = c, c.it, min(max(next, c.t+1)-1, m.maxt)
			return c.kind
		}
	}
	return m.finish()
}

// earliest returns the first of the cursors with the least time, and the least
// time of the others.
func (m *merger) earliest() (first *cursor, next int64) {
	next = math.MaxInt64
	for i := range m.cursors {
		switch c := &m.cursors[i]; {
		case c.done:
		case first == nil:
			first = c
		case c.t < first.t:
			first, next = c, first.t
		default:
			next = min(next, c.t)
		}
	}
	return first, next
}

// moved takes note of where c's iterator has gone.
func (m *merger) moved(c *cursor, kind chunkenc.ValueType) {
	switch c.kind = kind; kind {
	case chunkenc.ValFloat:
		c.t, c.f = c.it.At() // one call for both, since it passes through several iterators
	case chunkenc.ValNone:
		c.done = true
		if err := c.it.Err(); err != nil {
			m.err = m.request.group.Report(c.Target(), 0, 0, err)
		}
	default:
		c.t = c.it.AtT()
	}
}

func (m *merger) finish() chunkenc.ValueType {
	m.cursors, m.current = m.cursors[:0], nil
	return chunkenc.ValNone
}

func (m *merger) Err() error { return m.err }

func (m *merger) At() (int64, float64) { return m.current.t, m.current.f }

func (m *merger) AtT() int64 { return m.current.t }

func (m *merger) AtHistogram(h *histogram.Histogram) (int64, *histogram.Histogram) {
	t, h := m.Iterator.AtHistogram(h)
	if m.seam {
		h.CounterResetHint = afterSeam(h.CounterResetHint)
	}
	return t, h
}

func (m *merger) AtFloatHistogram(h *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	t, h := m.Iterator.AtFloatHistogram(h)
	if m.seam {
		h.CounterResetHint = afterSeam(h.CounterResetHint)
	}
	return t, h
}

// afterSeam returns what is left of a hint when the sample before isn't the one
// that it speaks of. The engine then compares the two.
func afterSeam(hint histogram.CounterResetHint) histogram.CounterResetHint {
	if hint == histogram.GaugeType {
		return hint
	}
	return histogram.UnknownCounterReset
}

package promproxy

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/router/promproxy/internal/gapfill"
)

// merger iterates over the parts of a series in time order. If several parts have a sample
// at one timestamp, the first part wins.
//
// storage.ChainedSeriesMerge would let any part win, and opens all parts at once. A merger
// opens a part when it reaches the part's range, and within a part a step costs one comparison.
type merger struct {
	request *Request
	cursors []cursor
	maxt    int64
	// replicas is kept for reuse, since the engine keeps only the last iterator.
	replicas *replicaMerger

	chunkenc.Iterator         // of the cursor that holds the current sample
	current           *cursor // nil before the first sample and after the last
	exclusiveUntil    int64   // no other cursor has a sample up to this time
	switched          bool    // the previous sample may have come from another part
	err               error
}

// cursor is a position in a part.
type cursor struct {
	*part
	it     chunkenc.Iterator  // may be left over from another series, for reuse
	t      int64              // of the current sample; a lower bound until it is opened
	f      float64            // of the current sample, if that is a float
	kind   chunkenc.ValueType // ValNone until it is opened
	opened bool
	done   bool
}

func (m *merger) reset(r *Request, parts []part, mint, maxt int64) {
	cursors := slices.Grow(m.cursors[:0], len(parts))[:len(parts)]
	for i := range parts {
		cursors[i] = cursor{part: &parts[i], it: cursors[i].it, t: max(parts[i].mint, mint)}
	}
	*m = merger{request: r, cursors: cursors, maxt: maxt, replicas: m.replicas}
}

func (m *merger) Next() chunkenc.ValueType {
	c := m.current
	if c == nil {
		return m.advance(math.MinInt64)
	}
	last := c.t
	m.switched = false
	m.update(c, c.it.Next())
	if !c.done && c.t <= m.exclusiveUntil {
		return c.kind
	}
	if last == math.MaxInt64 {
		return m.finish()
	}
	return m.advance(last + 1)
}

// millis keeps go vet from reporting Seek as a wrong implementation of [io.Seeker].
type millis = int64

func (m *merger) Seek(t millis) chunkenc.ValueType {
	if c := m.current; c != nil && c.t >= t {
		return c.kind
	}
	kind := m.advance(t)
	m.switched = len(m.cursors) > 1
	return kind
}

// advance moves to the first sample at or after t.
func (m *merger) advance(t int64) chunkenc.ValueType {
	for m.err == nil {
		c, next := m.earliest()
		switch {
		case c == nil || c.t > m.maxt:
			return m.finish()
		case c.maxt < t:
			c.done = true
		case !c.opened:
			c.it, c.opened = c.Iterator(c.it), true
			m.update(c, c.it.Seek(max(t, c.t)))
		case c.t < t:
			m.update(c, c.it.Seek(t))
		default:
			m.switched = m.current != nil && m.current != c
			m.current, m.Iterator, m.exclusiveUntil = c, c.it, min(max(next, c.t+1)-1, m.maxt)
			return c.kind
		}
	}
	return m.finish()
}

// earliest returns the first cursor with the smallest time, and the smallest time among
// the other cursors.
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

// update records the new position of c's iterator.
func (m *merger) update(c *cursor, kind chunkenc.ValueType) {
	switch c.kind = kind; kind {
	case chunkenc.ValFloat:
		c.t, c.f = c.it.At() // one call for both, since each call passes through nested iterators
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
	if m.switched {
		h.CounterResetHint = gapfill.HintAfterSwitch(h.CounterResetHint)
	}
	return t, h
}

func (m *merger) AtFloatHistogram(h *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	t, h := m.Iterator.AtFloatHistogram(h)
	if m.switched {
		h.CounterResetHint = gapfill.HintAfterSwitch(h.CounterResetHint)
	}
	return t, h
}

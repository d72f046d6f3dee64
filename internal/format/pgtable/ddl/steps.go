package ddl

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/format/pgtable"
)

const (
	laterSuffix = "later" // names the partition for the rows beyond the plan
	stepLocks   = 1000    // a sixth of the lock table at default settings
	maxBatch    = 100
)

// edge is one bound of a partition.
type edge struct {
	time    span.Time
	sql     string
	printed string // as the catalog shows it in UTC, without quotes
}

// piece is a partition's name and range.
type piece struct {
	name     string
	from, to edge
}

func (p piece) bounds() string {
	return fmt.Sprintf("FOR VALUES FROM (%s) TO (%s)", p.from.sql, p.to.sql)
}

func (p piece) printed() string {
	return fmt.Sprintf("FOR VALUES FROM (%s) TO (%s)", p.from.printed, p.to.printed)
}

// step adds a batch of partitions.
type step struct {
	pieces []piece
	// source is the partition that now holds the pieces' ranges. Its Name is "" if there is none.
	source pgtable.Relation
	was    string // the source's bounds before the step, as printed
	keeps  *piece // the source's name and range after the step; nil if it stays the default or is dropped
	drop   bool
	// cleared is the range that the source loses in this step and those that follow. It is set on
	// the first of them, unless the source is expected to hold rows there.
	cleared *piece
	last    bool // this is the last step for its source
}

// detaches reports whether the source leaves the table during the step.
func (st step) detaches() bool { return st.keeps != nil || st.drop }

func hull(pieces []piece) piece { return piece{from: pieces[0].from, to: pieces[len(pieces)-1].to} }

func (s *script) edgeAt(t span.Time) edge {
	key := s.table.Key
	e := edge{time: key.Ceil(t), sql: key.Literal(t)}
	if key.Type == pgtable.Timestamptz {
		key.Zone = time.UTC
	}
	e.printed = strings.Replace(strings.Trim(key.Literal(t), "'"), "+00:00", "+00", 1)
	return e
}

func pieceOf(p *pgtable.Partition) piece {
	return piece{p.Name, edge{p.Range.Start, p.From, strings.Trim(p.From, "'")}, edge{p.Range.End, p.To, strings.Trim(p.To, "'")}}
}

// freeName reserves a name that no relation or type in the table's schema has.
func (s *script) freeName(stem, suffix string) string {
	const maxSuffix = 40
	suffix = "_" + strings.ToValidUTF8(suffix[:min(len(suffix), maxSuffix)], "")
	name := sqlquote.Fit(stem, suffix)
	for n := 2; s.taken[name]; n++ {
		name = sqlquote.Fit(stem, fmt.Sprintf("%s_v%d", suffix, n))
	}
	s.taken[name] = true
	return name
}

// planSteps decides on every partition's name and range, and on the order of the work.
func (s *script) planSteps(ranges []Range) {
	var wanted []piece // their names don't have the table's prefix yet
	for _, r := range ranges {
		if p := (piece{r.Name, s.edgeAt(r.Start), s.edgeAt(r.End)}); p.from.time < p.to.time {
			wanted = append(wanted, p)
		} else {
			s.left = append(s.left, fmt.Sprintf("Range %s holds no value of the key, and gets no partition.", r.Name))
		}
	}
	t := s.table
	if t.Kind != pgtable.Partitioned {
		if len(wanted) > 0 {
			s.splitPlain(wanted)
		}
		return
	}
	free, inOpen, open := s.subtract(wanted)
	s.fillGaps(free)
	if len(inOpen) > 0 {
		s.splitOpen(open, inOpen)
	}
}

// subtract returns the parts of the wanted ranges that no partition covers, and the parts that lie in open,
// the partition without an upper bound. It adds a note to s.left for each other part.
func (s *script) subtract(wanted []piece) (free, inOpen []piece, open *pgtable.Partition) {
	parts := s.table.Partitions
	if s.table.Default() != nil {
		parts = parts[:len(parts)-1]
	}
	for i, w := range wanted {
		for len(parts) > 0 && parts[0].Range.End <= w.from.time {
			parts = parts[1:]
		}
		for j := 0; j < len(parts) && parts[j].Range.Start < w.to.time && w.from.time < w.to.time; j++ {
			p, has := &parts[j], pieceOf(&parts[j])
			if w.from.time < has.from.time {
				free = append(free, piece{w.name, w.from, has.from})
			}
			shared := piece{w.name, has.from, has.to}
			if w.from.time > has.from.time {
				shared.from = w.from
			}
			if w.to.time < has.to.time {
				shared.to = w.to
			}
			if w.from = shared.to; has.to.time == span.Max {
				open, inOpen = p, append(inOpen, shared)
				continue
			}
			s.noteLeft(shared, p)
			if w.to.time < has.to.time && i < len(wanted)-1 && !slices.Contains(s.recut, p) {
				s.recut = append(s.recut, p)
			}
		}
		if w.from.time < w.to.time {
			free = append(free, w)
		}
	}
	return free, inOpen, open
}

func (s *script) noteLeft(part piece, in *pgtable.Partition) {
	s.left = append(s.left, fmt.Sprintf("Range %s, from %s to %s, is in partition %s, which is left as it is.", part.name, part.from.sql, part.to.sql, in.Name))
}

// batches names the pieces, and groups them so that a step takes at most about stepLocks locks.
func (s *script) batches(pieces []piece) [][]piece {
	for i := range pieces {
		pieces[i].name = s.freeName(s.table.Name, pieces[i].name)
	}
	return slices.Collect(slices.Chunk(pieces, min(max(stepLocks/s.partitionLocks, 1), maxBatch)))
}

// fillGaps adds partitions where there is none, or only the default.
func (s *script) fillGaps(pieces []piece) {
	batches := s.batches(pieces)
	for i, batch := range batches {
		st := step{pieces: batch, last: i == len(batches)-1}
		if d := s.table.Default(); d != nil {
			st.source, st.was = d.Relation, "DEFAULT"
			if i == 0 {
				st.cleared = new(hull(pieces))
			}
		}
		s.steps = append(s.steps, st)
	}
}

// splitOpen splits the partition that has no upper bound. If it begins before the plan, it keeps that earlier
// range, which holds most of its rows. Otherwise it keeps the range after the plan or, if there is none, the
// first piece.
func (s *script) splitOpen(open *pgtable.Partition, pieces []piece) {
	has, all := pieceOf(open), hull(pieces)
	switch {
	case has.from.time < all.from.time:
		if strings.HasPrefix(has.name, sqlquote.Fit(s.table.Name, "_"+laterSuffix)) && open.Schema == s.table.Schema {
			has.name = s.freeName(s.table.Name, "before_"+pieces[0].name)
		}
	case all.to.time < has.to.time:
		source, batches := open.Relation, s.batches(pieces)
		for i, batch := range batches {
			keeps := piece{has.name, hull(batch).to, has.to}
			s.steps = append(s.steps, step{pieces: batch, source: source, was: has.printed(), keeps: &keeps, last: i == len(batches)-1})
			has = keeps
		}
		return
	default:
		s.noteLeft(pieces[0], open)
		if pieces = pieces[1:]; len(pieces) == 0 {
			return
		}
	}
	s.splitFromEnd(open.Relation, has.printed(), has, pieces)
}

// splitPlain splits a plain table, which the wrapping has made the default partition.
func (s *script) splitPlain(pieces []piece) {
	suffix := "before_" + pieces[0].name
	if pieces[0].from.time == span.Min {
		suffix = "unsplit"
	}
	s.wrapped = s.freeName(s.table.Name, suffix)
	s.splitFromEnd(pgtable.Relation{Schema: s.table.Schema, Name: s.wrapped}, "DEFAULT", piece{s.wrapped, s.edgeAt(span.Min), s.edgeAt(span.Max)}, pieces)
}

// splitFromEnd splits the pieces, and any range after them, off a source whose range is has. It takes the
// latest batch first. A source that is left with no range is dropped.
func (s *script) splitFromEnd(source pgtable.Relation, was string, has piece, pieces []piece) {
	if end := hull(pieces).to; end.time < has.to.time {
		pieces = append(pieces, piece{laterSuffix, end, has.to})
	}
	batches := s.batches(pieces)
	for i, batch := range slices.Backward(batches) {
		st := step{pieces: batch, source: source, was: was, last: i == 0, drop: batch[0].from.time == has.from.time}
		if !st.drop {
			st.keeps = &piece{has.name, has.from, batch[0].from}
			source.Name, was = has.name, st.keeps.printed()
		}
		if i == len(batches)-1 && has.from.time < pieces[0].from.time {
			st.cleared = new(hull(pieces))
		}
		s.steps = append(s.steps, st)
	}
}

// added counts the new partitions.
func (s *script) added() (n int) {
	for _, st := range s.steps {
		n += len(st.pieces)
	}
	return n
}

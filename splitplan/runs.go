package splitplan

import (
	"context"
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/tempfile"
)

// A page is the unit of reading and writing:
//
//	head   at, started, ended  8 bytes each: the mark of the first step
//	       steps               2 bytes
//	step   µs since the step before, starts, ends: a uvarint each
const (
	headSize    = 3*8 + 2
	maxStepSize = 3 * binary.MaxVarintLen64
	minPageSize = 1 << 7
	maxPageSize = 1 << 12 // each jump of a search decodes a whole page
)

// A mark is the instant of a step, and the starts and ends of all steps before it.
type mark struct {
	at             span.Time
	started, ended int
}

// A runFile is a temporary file of runs, each a sequence of ascending steps in
// whole pages. All runs share it, so a sort never holds more than two descriptors.
type runFile struct {
	ctx      context.Context
	file     *tempfile.File
	pageSize int
	pages    int
	firsts   []int // the first page of each run
}

func newRunFile(ctx context.Context, dir string, pageSize int) (*runFile, error) {
	file, err := tempfile.Create(dir)
	if err != nil {
		return nil, err
	}
	return &runFile{ctx: ctx, file: file, pageSize: pageSize}, nil
}

// close closes the file, if there is one.
func (f *runFile) close() error {
	if f == nil {
		return nil
	}
	return f.file.Close()
}

// read fills buf with a page, or with its head.
func (f *runFile) read(buf []byte, page int) error {
	if err := f.ctx.Err(); err != nil {
		return err
	}
	if _, err := f.file.ReadAt(buf, int64(page)*int64(f.pageSize)); err != nil {
		return err
	}
	if newDecoder(buf).ahead == 0 {
		return errors.New("a page is empty, so the file is corrupt")
	}
	return nil
}

func (f *runFile) appendPage(page []byte, steps int) error {
	if err := f.ctx.Err(); err != nil {
		return err
	}
	binary.LittleEndian.PutUint16(page[headSize-2:], uint16(steps))
	f.pages++
	_, err := f.file.Write(page[:f.pageSize])
	return err
}

// appendRun writes ascending steps as a run.
func (f *runFile) appendRun(steps iter.Seq[step]) error {
	f.firsts = append(f.firsts, f.pages)
	page, count := make([]byte, 0, f.pageSize), 0
	var m mark
	for s := range steps {
		if len(page)+maxStepSize > f.pageSize {
			if err := f.appendPage(page, count); err != nil {
				return err
			}
			count = 0
		}
		if count == 0 {
			m.at = s.at
			page = putHead(page, m)
		}
		page = binary.AppendUvarint(page, uint64(s.at-m.at))
		page = binary.AppendUvarint(page, uint64(s.starts))
		page = binary.AppendUvarint(page, uint64(s.ends))
		m = mark{s.at, m.started + s.starts, m.ended + s.ends}
		count++
	}
	if count == 0 {
		return nil
	}
	return f.appendPage(page, count)
}

func putHead(page []byte, m mark) []byte {
	binary.LittleEndian.PutUint64(page[0:8], uint64(m.at))
	binary.LittleEndian.PutUint64(page[8:16], uint64(m.started))
	binary.LittleEndian.PutUint64(page[16:24], uint64(m.ended))
	return page[:headSize]
}

func parseHead(page []byte) mark {
	return mark{
		at:      span.Time(binary.LittleEndian.Uint64(page[0:8])),
		started: int(binary.LittleEndian.Uint64(page[8:16])),
		ended:   int(binary.LittleEndian.Uint64(page[16:24])),
	}
}

// A decoder walks the steps of one page.
type decoder struct {
	step
	rest  []byte // of the page
	ahead int    // steps left
}

func newDecoder(page []byte) decoder {
	steps := binary.LittleEndian.Uint16(page[headSize-2:])
	return decoder{step: step{at: parseHead(page).at}, rest: page[headSize:], ahead: int(steps)}
}

func (d *decoder) next() {
	delta, i := binary.Uvarint(d.rest)
	starts, j := binary.Uvarint(d.rest[i:])
	ends, k := binary.Uvarint(d.rest[i+j:])
	d.step = step{d.at + span.Time(delta), int(starts), int(ends)}
	d.rest, d.ahead = d.rest[i+j+k:], d.ahead-1
}

// A cursor walks the steps of one run.
type cursor struct {
	decoder
	page        []byte
	unread, end int // pages
}

// advance moves to the next step, and reports whether there is one.
func (c *cursor) advance(f *runFile) (bool, error) {
	if c.ahead == 0 {
		if c.unread == c.end {
			return false, nil
		}
		if err := f.read(c.page, c.unread); err != nil {
			return false, err
		}
		c.decoder = newDecoder(c.page)
		c.unread++
	}
	c.next()
	return true, nil
}

// mergeInto merges each group of fanIn runs of f into one run of dst.
func (f *runFile) mergeInto(dst *runFile, fanIn int) error {
	cursors := make([]cursor, min(fanIn, len(f.firsts)))
	for i := range cursors {
		cursors[i].page = make([]byte, f.pageSize)
	}
	for bounds := slices.Concat(f.firsts, []int{f.pages}); len(bounds) > 1; bounds = bounds[len(cursors):] {
		cursors = cursors[:min(len(cursors), len(bounds)-1)]
		for i := range cursors {
			cursors[i].unread, cursors[i].end = bounds[i], bounds[i+1]
		}
		var readErr error
		writeErr := dst.appendRun(func(yield func(step) bool) { readErr = f.merge(cursors, yield) })
		if err := errors.Join(readErr, writeErr); err != nil {
			return err
		}
	}
	return nil
}

// merge yields the steps of all cursors in order, and sums the steps of the same instant.
func (f *runFile) merge(cursors []cursor, yield func(step) bool) error {
	// Each cursor begins on an empty step at the beginning of time.
	sum := step{at: span.Min}
	q := make(minHeap, len(cursors))
	for i := range cursors {
		cursors[i].step, q[i] = sum, heapItem{key: int64(sum.at), id: i}
	}
	for len(q) > 0 {
		c := &cursors[q[0].id]
		if c.at != sum.at {
			if !yield(sum) {
				return nil
			}
			sum = step{at: c.at}
		}
		sum.starts, sum.ends = sum.starts+c.starts, sum.ends+c.ends
		switch more, err := c.advance(f); {
		case err != nil:
			return err
		case more:
			q.replaceKey(int64(c.at))
		default:
			q.pop()
		}
	}
	yield(sum)
	return nil
}

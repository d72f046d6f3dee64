package ingest

import (
	"context"
	"errors"
	"math"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// crew reads rows into a batch on several cores, with the result of reading them in order.
//
// It cuts the text at line ends into stretches, and reads each with forks of the
// input's reader and converter. That is a bet: that each cut lies between two rows,
// and that no row is bad, is worth a notice, or depends on those before it. Stretches
// are kept in order up to the first that loses. The input then reads that one itself.
type crew struct {
	batch        *Batch
	file         int
	stretchBytes int
	stretches    []stretch

	resume    int // the line at which to bet again
	won, lost int
}

// stretch is some lines of the text, and what became of them.
type stretch struct {
	text           string
	line, nextLine int

	rows   []byte // packed
	starts []span.Time
	join   func([]span.Time) bool // nil if the bet is lost
}

// hands is how many goroutines share a step. More would only wait for the steps that one does.
func hands() int { return min(runtime.GOMAXPROCS(0), 4) }

func newCrew(b *Batch, file int) *crew {
	c := &crew{batch: b, file: file, stretches: make([]stretch, 4*hands())}
	c.stretchBytes = int(min(b.space.memory/32/int64(len(c.stretches)), 256<<10))
	return c
}

// mayRead reports whether it is the crew's turn. A nil crew never has one.
func (c *crew) mayRead(in *input) bool {
	return c != nil && in.window.line >= c.resume && len(in.held) == 0 && in.watch == nil && in.converter != nil
}

// appetite returns how many bytes of text make a round.
func (c *crew) appetite() int { return len(c.stretches) * c.stretchBytes }

// read is one round. It moves the input past the stretches that it has kept.
func (c *crew) read(ctx context.Context, in *input) error {
	w := in.window
	stretches := c.cut(w.text, w.line)
	if len(stretches) == 0 {
		c.lose(w.line + 1)
		return nil
	}
	var next atomic.Int64
	work := func() {
		for i := int(next.Add(1)) - 1; i < len(stretches); i = int(next.Add(1)) - 1 {
			c.pack(in, &stretches[i])
			if stretches[i].join == nil {
				next.Store(int64(len(stretches)))
			}
		}
	}
	var others sync.WaitGroup
	for range hands() - 1 {
		others.Go(work)
	}
	work()
	others.Wait()

	for _, s := range stretches {
		if s.join == nil || !s.join(s.starts) {
			c.lose(s.nextLine)
			break
		}
		w.text, w.line = w.text[len(s.text):], s.nextLine
		in.summary.Rows += len(s.starts)
		c.won++
		if err := c.batch.rows.add(ctx, s.rows, len(s.starts)); err != nil {
			return err
		}
	}
	return nil
}

// lose leaves the rows up to a line to the input, and all rows if bets are mostly lost.
func (c *crew) lose(line int) {
	if c.resume, c.lost = line, c.lost+1; c.lost > 2*c.won+8 {
		c.resume = math.MaxInt
	}
}

// cut parts the start of text, which lies on that line, into stretches.
func (c *crew) cut(text string, line int) []stretch {
	for i := range c.stretches {
		n := lastRowEnd(text[:min(len(text), c.stretchBytes)])
		if n == 0 {
			return c.stretches[:i]
		}
		s := &c.stretches[i]
		s.text, s.line, s.nextLine, s.join = text[:n], line, line+strings.Count(text[:n], "\n"), nil
		text, line = text[n:], s.nextLine
	}
	return c.stretches
}

// lastRowEnd guesses where the last whole row of text ends: after the last line that
// leaves no quote open. Failing that it takes the last line, since a quote may be text.
func lastRowEnd(text string) int {
	last := strings.LastIndexByte(text, '\n') + 1
	quotes := strings.Count(text[:last], `"`)
	for end := last; end > last/2; {
		if quotes%2 == 0 {
			return end
		}
		begin := strings.LastIndexByte(text[:end-1], '\n') + 1
		quotes, end = quotes-strings.Count(text[begin:end], `"`), begin
	}
	return last
}

var errStretchEnd = errors.New("the stretch has ended")

// stretchEnd is what follows the text of a stretch. To a reader it isn't the input's
// end, at which a row that is cut off would pass for a whole one.
type stretchEnd struct{}

func (stretchEnd) Read([]byte) (int, error) { return 0, errStretchEnd }

// pack reads a stretch, and sets its join if nothing was out of the ordinary.
func (c *crew) pack(in *input, s *stretch) {
	ordinary := true
	notes := in.notes.fork(func() { ordinary = false })
	w := &window{ctx: in.window.ctx, r: in.window.r, text: s.text, line: s.line}
	w.r.Reader = stretchEnd{}
	reader := in.rows.fork(w, notes)
	if reader == nil {
		return
	}
	converter, join := in.converter.fork(notes)
	packer := c.batch.packer.fork()

	rows, starts := s.rows[:0], s.starts[:0]
	var r row
	var rec shardstore.Record
	for ordinary && !onlyLineEnds(w.text) {
		if reader.next(&r) != nil {
			return
		}
		if _, fault := makeRecord(converter, &r, &rec); fault != nil {
			return
		}
		rows, starts = packer.pack(rows, &rec, c.file, r.line), append(starts, rec.Start)
	}
	w.skip(len(w.text))
	s.rows, s.starts = rows, starts
	if ordinary && w.line == s.nextLine && len(packer.names) == len(c.batch.packer.names) {
		s.join = join
	}
}

func onlyLineEnds(text string) bool {
	return text == "" || text[0] <= '\r' && strings.TrimLeft(text, "\r\n") == ""
}

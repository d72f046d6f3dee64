package ingest

import (
	"context"
	"math"
	"runtime"
	"strings"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/format/ingest/extsort"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// parallelReader parses and packs rows on several cores, with the same result as reading them in order.
//
// It cuts the text into chunks at line ends, and parses each chunk with its own copy of the input's
// reader and converter. That is speculative: it assumes that each cut lies between two rows, and
// that no row is bad, causes a notice, or depends on earlier rows. Chunks are accepted in order up
// to the first for which this fails. That chunk is parsed again sequentially.
type parallelReader struct {
	packer     *extsort.Packer
	file       int // the number of the input within its batch
	add        func(ctx context.Context, rows []byte, n int) error
	chunkBytes int
	chunks     []chunk

	resumeLine         int // the first line that may be parsed in parallel again
	accepted, rejected int
}

// chunk is some lines of the text, and the result of parsing them.
type chunk struct {
	text           string
	line, nextLine int

	rows   []byte // packed
	starts []span.Time
	join   func([]span.Time) bool // nil if the chunk must be parsed sequentially

	_ [64]byte // so that two workers don't write to one cache line
}

// workers returns how many goroutines parse. More would only wait for the sequential steps.
func workers() int { return min(runtime.GOMAXPROCS(0), 4) }

func newParallelReader(packer *extsort.Packer, file int, memory int64, add func(context.Context, []byte, int) error) *parallelReader {
	p := &parallelReader{packer: packer, file: file, add: add, chunks: make([]chunk, 8*workers())}
	p.chunkBytes = int(min(memory/32/int64(len(p.chunks)), 256<<10))
	return p
}

// mayRead reports whether the next rows can be parsed in parallel. It is false for a nil reader.
func (p *parallelReader) mayRead(in *input) bool {
	return p != nil && in.window.Line >= p.resumeLine && len(in.lookahead) == 0 && in.checkRow == nil && in.converter != nil
}

// roundBytes returns how much text one call of read can take.
func (p *parallelReader) roundBytes() int { return len(p.chunks) * p.chunkBytes }

// read parses one round of chunks, and advances the input past those that it accepts.
func (p *parallelReader) read(ctx context.Context, in *input) error {
	w := in.window
	chunks := p.cut(w.Text, w.Line)
	if len(chunks) == 0 {
		p.reject(w.Line + 1)
		return nil
	}
	var next atomic.Int64
	parallel.Run(workers(), func(int) {
		for i := int(next.Add(1)) - 1; i < len(chunks); i = int(next.Add(1)) - 1 {
			p.parse(in, &chunks[i])
			if chunks[i].join == nil {
				next.Store(int64(len(chunks)))
			}
		}
	})

	for _, c := range chunks {
		if c.join == nil || !c.join(c.starts) {
			p.reject(c.nextLine)
			break
		}
		w.Text, w.Line = w.Text[len(c.text):], c.nextLine
		in.summary.Rows += len(c.starts)
		p.accepted++
		if err := p.add(ctx, c.rows, len(c.starts)); err != nil {
			return err
		}
	}
	return nil
}

// reject makes the rows before line be parsed sequentially. If most chunks have failed, it turns parallel parsing off.
func (p *parallelReader) reject(line int) {
	if p.resumeLine, p.rejected = line, p.rejected+1; p.rejected > 2*p.accepted+8 {
		p.resumeLine = math.MaxInt
	}
}

// cut splits the start of text into chunks. Text begins on the given line.
func (p *parallelReader) cut(text string, line int) []chunk {
	for i := range p.chunks {
		n := lastRowEnd(text[:min(len(text), p.chunkBytes)])
		if n == 0 {
			return p.chunks[:i]
		}
		c := &p.chunks[i]
		c.text, c.line, c.nextLine, c.join = text[:n], line, line+strings.Count(text[:n], "\n"), nil
		text, line = text[n:], c.nextLine
	}
	return p.chunks
}

// lastRowEnd guesses where the last whole row of text ends: after the last line that leaves no
// quote open. If there is none nearby it takes the last line, since a quote may be part of a value.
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

// parse packs the rows of a chunk. It sets c.join only if the chunk was parsed without an error, a notice or a
// new field name.
func (p *parallelReader) parse(in *input, c *chunk) {
	clean := true
	notices := in.notices.fork(func() { clean = false })
	w := in.window.Chunk(c.text, c.line)
	reader := in.rows.Fork(w, notices.send)
	if reader == nil {
		return
	}
	converter, join := in.converter.fork(notices)
	packer, plain := p.packer.Fork(), newPlainReader(reader, converter)

	c.rows, c.starts = c.rows[:0], c.starts[:0]
	var r tabular.Row
	var rec shardstore.Record
	for clean {
		if plain != nil {
			plain.pack(c, packer, p.file)
		}
		if onlyLineEnds(w.Text) {
			break
		}
		if reader.Next(&r) != nil {
			return
		}
		if _, rowErr := makeRecord(converter, &r, &rec); rowErr != nil {
			return
		}
		c.rows, c.starts = packer.Pack(c.rows, &rec, p.file, r.Line), append(c.starts, rec.Start)
	}
	w.Skip(len(w.Text))
	if clean && w.Line == c.nextLine && packer.Names() == p.packer.Names() {
		c.join = join
	}
}

func onlyLineEnds(text string) bool {
	return text == "" || text[0] <= '\r' && strings.TrimLeft(text, "\r\n") == ""
}

package ingest

import (
	"context"
	"io"
	"iter"

	"github.com/timesplice/timesplice/shardstore"
)

// Batch collects the records of one import and yields them in key order.
//
// It is a merge sort whose runs stay in memory. Rows are packed into a stage; a
// full stage is sorted by start into a run while reading goes on; [Batch.Sort]
// merges the runs into one. Runs are only ever read front to back, and the
// garbage collector sees a pointer per megabyte.
type Batch struct {
	files   []string
	packer  packer
	stage   *stage
	runs    []run
	len     int
	repeats int
	sorted  bool

	stageBytes int // when a stage is full
}

// NewBatch returns an empty batch.
func NewBatch() *Batch {
	return &Batch{stage: new(stage), stageBytes: 16 << 20, sorted: true}
}

// ReadFile adds the records of one input, as [Read] reads it. After an error the
// batch holds a part of the input and should be dropped.
func (b *Batch) ReadFile(ctx context.Context, name string, r io.Reader, opts Options) (Summary, error) {
	file := len(b.files)
	b.files = append(b.files, name)

	// Two stages take turns: one fills while the other is sorted.
	spare := make(chan *stage, 1)
	spare <- new(stage)
	defer func() { <-spare }()

	return Read(ctx, name, r, opts, func(rec *shardstore.Record, line int) error {
		b.stage.add(rec.Start, b.packer.pack(rec, file, line))
		b.len++
		b.sorted = false
		if len(b.stage.rows) >= b.stageBytes {
			full := b.stage
			b.stage = <-spare
			go func() {
				b.runs = append(b.runs, full.drain())
				spare <- full
			}()
		}
		return nil
	})
}

// Sort puts the records in key order and stores repeats once. It fails if
// different rows share a key, and the batch should then be dropped.
func (b *Batch) Sort() error {
	if b.sorted {
		return nil
	}
	b.runs = append(b.runs, b.stage.drain())
	b.stage = new(stage)

	var out runWriter
	var ties tieBreaker
	for rows := range mergeByStart(b.runs) {
		if len(rows) > 1 {
			read := len(rows)
			var err error
			if rows, err = ties.order(b, rows); err != nil {
				return err
			}
			b.len -= read - len(rows)
			b.repeats += read - len(rows)
		}
		for _, row := range rows {
			out.room(len(row)).WriteString(string(row))
		}
	}
	b.runs, b.sorted = []run{out.finish()}, true
	return nil
}

// Len returns the number of records. Until [Batch.Sort] it includes repeats.
func (b *Batch) Len() int { return b.len }

// Repeats returns how many rows [Batch.Sort] left out because an earlier row had
// the same key, end and fields.
func (b *Batch) Repeats() int { return b.repeats }

// All yields the records in key order, as often as it is asked, and to several
// goroutines at once. It needs a [Batch.Sort] that succeeded. Each step reuses
// the record and its Fields; the strings stay good.
func (b *Batch) All() iter.Seq[*shardstore.Record] {
	return func(yield func(*shardstore.Record) bool) {
		if !b.sorted {
			panic("ingest: a batch was read before Sort")
		}
		var rec shardstore.Record
		for _, run := range b.runs {
			for row := run.next(); row != ""; row = run.next() {
				b.packer.unpack(row, &rec)
				if !yield(&rec) {
					return
				}
			}
		}
	}
}

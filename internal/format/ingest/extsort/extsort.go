// Package extsort sorts the records of an import by key, in bounded memory.
//
// It is an external merge sort. Records are packed into rows of bytes, so that the
// garbage collector has no pointers to follow. Each buffer of rows is sorted into a
// run, runs that outgrow memory go to a temporary file, and a loser tree merges them.
// The result doesn't depend on how much memory there is.
//
// Keys come out unique:
//
//   - A record without an id gets one from a hash of its content. If one file has
//     that content several times, the later rows get the suffixes -2, -3 and so on.
//   - Any other row that equals an earlier row is a duplicate, and is dropped.
//   - Different rows with one key are a [*ConflictError].
package extsort

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"strconv"

	"github.com/timesplice/timesplice/internal/base/tempfile"
	"github.com/timesplice/timesplice/shardstore"
)

// Sorter is filled by [Sorter.Add], sorted once, read by [Sorter.Feed], and closed.
// After an error it can only be closed.
type Sorter struct {
	// Earlier, if set before Sort, holds the records of the earlier part of the same file.
	Earlier *Earlier

	packer     *Packer
	storage    *storage
	unsorted   *runSorter // nil after Sort
	sorted     run
	len        int
	duplicates int
}

// New returns a sorter for the rows that packer packs. It uses about memory bytes at
// most. Beyond that it needs room in tempDir for twice the size of the rows.
func New(packer *Packer, memory int64, tempDir string) *Sorter {
	storage := &storage{memory: memory, dir: tempDir}
	return &Sorter{packer: packer, storage: storage, unsorted: newRunSorter(storage)}
}

// Add copies n consecutive rows. It may leave goroutines at work, so the caller must
// call [Sorter.Wait] afterwards.
func (s *Sorter) Add(ctx context.Context, rows []byte, n int) error {
	s.len += n
	return s.unsorted.add(ctx, rows, n)
}

// Wait waits for the goroutines that [Sorter.Add] started, and returns their first error.
func (s *Sorter) Wait() error { return s.unsorted.wait() }

// Spilled reports whether the rows have outgrown memory. Call it before [Sorter.Sort].
func (s *Sorter) Spilled() bool { return s.unsorted.file != nil }

// Len returns the number of records. Before [Sorter.Sort] it includes duplicates.
func (s *Sorter) Len() int { return s.len }

// Repeats returns the number of duplicates that [Sorter.Sort] dropped.
func (s *Sorter) Repeats() int { return s.duplicates }

// Close frees the temporary files.
func (s *Sorter) Close() { s.storage.close() }

// Sort puts the records in key order, and makes their keys unique.
func (s *Sorter) Sort(ctx context.Context) error {
	runs, err := s.unsorted.finish(ctx)
	s.unsorted = nil
	if err != nil {
		return err
	}
	// A suffix changes a row's place in the order, so such rows are sorted separately and
	// merged back in. That way no step holds all rows of one start, which may be all rows.
	suffixer, suffixed, found := idSuffixer{packer: s.packer}, newRunSorter(s.storage), false
	rename := func(previous, row Row) (bool, error) {
		renamed := suffixer.rename(previous, row)
		if renamed == nil {
			return false, nil
		}
		found = true
		return true, suffixed.add(ctx, renamed, 1)
	}
	var follow func(Row) (bool, error)
	if s.Earlier != nil {
		follow = func(row Row) (bool, error) {
			twins, repeated, err := s.Earlier.find(s.packer, row)
			if twins > 0 {
				suffixer.first, suffixer.n = row, twins
				return rename(row, row)
			} else if repeated {
				s.len, s.duplicates = s.len-1, s.duplicates+1
			}
			return repeated, err
		}
	}
	err = s.mergeDistinct(ctx, runs, follow, rename)
	if err = cmp.Or(err, suffixed.wait(), s.Earlier.check(found)); err != nil || !found {
		return err
	}
	if runs, err = suffixed.finish(ctx); err != nil {
		return err
	}
	return s.mergeDistinct(ctx, append(runs, s.sorted), nil, func(_, _ Row) (bool, error) { return false, nil })
}

// mergeDistinct merges runs into s.sorted, without duplicates. It calls divert with each row whose key equals
// that of the previous row, and first, if not nil, with every other row. A row is left out if the function
// returns true.
func (s *Sorter) mergeDistinct(ctx context.Context, runs []run, first func(Row) (taken bool, err error), divert func(previous, row Row) (taken bool, err error)) error {
	s.sorted = run{}
	out, err := s.storage.writerFor(runs)
	if err != nil {
		return err
	}
	var previous Row
	var a, b shardstore.Record
	err = s.storage.merge(ctx, runs, func(row Row) error {
		if previous == "" || previous.start() != row.start() || !sameKey(previous, row) {
			if previous = row; first != nil {
				if taken, err := first(row); taken || err != nil {
					return err
				}
			}
			return out.add(row)
		}
		s.Earlier.note(row)
		if taken, err := divert(previous, row); taken {
			return err
		}
		s.packer.Unpack(previous, &a)
		s.packer.Unpack(row, &b)
		if !a.Equal(&b) {
			return &ConflictError{Key: a.Key(), First: previous.Source(), Second: row.Source()}
		}
		previous, s.len, s.duplicates = row, s.len-1, s.duplicates+1
		return nil
	})
	s.storage.release(runs)
	if err == nil {
		s.sorted, err = out.finish()
	}
	return err
}

// ConflictError reports two different rows that have the same key.
type ConflictError struct {
	Key           shardstore.Key
	First, Second Source // First is zero for a row of [Earlier]
}

func (e *ConflictError) Error() string {
	return fmt.Sprintf("both have the id %q and the start %s", e.Key.ID, e.Key.Start)
}

// idSuffixer makes content ids unique within each file. It must see the rows in order.
type idSuffixer struct {
	packer *Packer
	first  Row // the first row with the current id
	n      int // the rows with that id so far
	record shardstore.Record
	buf    []byte
}

// rename returns row with a suffix on its id, or nil if the id needs none. It is called for each
// row but the first of a key, with an earlier row of that key. The result is valid until the next call.
func (s *idSuffixer) rename(earlier, row Row) []byte {
	if s.first == "" || !sameKey(s.first, row) {
		s.first, s.n = earlier, 1
	}
	first, this := s.first.Source(), row.Source()
	if !this.ContentID {
		return nil
	}
	if !first.ContentID || this.File != first.File {
		s.first, s.n = row, 1
		return nil
	}
	s.n++
	s.packer.Unpack(row, &s.record)
	s.record.ID += "-" + strconv.Itoa(s.n)
	s.buf = s.packer.Pack(s.buf[:0], &s.record, this.File, this.Line)
	return s.buf
}

// Feed calls use with the sorted records. The sequence can be read several times, and by
// several goroutines at once. Each step reuses the record and its Fields. The strings stay
// valid, but each keeps its whole block of rows in memory.
//
// If a temporary file can't be read, the context of use is canceled before the
// sequence ends, and Feed returns that failure whatever use returns.
func (s *Sorter) Feed(ctx context.Context, use func(context.Context, iter.Seq[*shardstore.Record]) error) error {
	return s.FeedWithKeys(ctx, func(ctx context.Context, sorted, _ iter.Seq[*shardstore.Record]) error { return use(ctx, sorted) })
}

// FeedWithKeys is [Sorter.Feed] with a second sequence, of the records without their fields.
func (s *Sorter) FeedWithKeys(ctx context.Context, use func(_ context.Context, sorted, keys iter.Seq[*shardstore.Record]) error) error {
	if s.unsorted != nil {
		panic("extsort: Feed was called before Sort")
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	records := func(withFields bool) iter.Seq[*shardstore.Record] {
		return func(yield func(*shardstore.Record) bool) {
			var rec shardstore.Record
			rows := s.sorted
			for row := rows.next(); row != ""; row = rows.next() {
				if withFields {
					s.packer.Unpack(row, &rec)
				} else {
					rec.ID, rec.Start, rec.End = row.id(), row.start(), row.end()
				}
				if !yield(&rec) {
					return
				}
			}
			if rows.err != nil {
				fail(rows.err)
			}
		}
	}
	err := use(ctx, records(true), records(false))
	if cause := context.Cause(ctx); errors.Is(cause, tempfile.ErrFailed) {
		return cause
	}
	return err
}

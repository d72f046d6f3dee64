package active

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// ErrUnfinished is the only error of [Store.Apply] after which the batch is stored
// anyway. No [View] may be taken until [Store.Settle] succeeds, because it could
// show a part of the batch.
var ErrUnfinished = errors.New("a batch is stored, but can't be applied yet")

// ErrTooLarge reports a batch that exceeds a limit of [Store.Apply].
var ErrTooLarge = errors.New("too large")

// step adds to e the edits for one change, in a store with that start.
type step func(e *edits, start span.Time, c *Change)

// edits holds what a transaction does to each table.
type edits struct{ shard, overlay editList }

// write is the step for a user's change. A change that starts in sealed time goes to
// the overlay, and also to the active shard if it reaches that far.
func (e *edits) write(start span.Time, c *Change) {
	if c.Start < start {
		e.retain(start, c)
	}
	if c.Deleted || c.Extent().End <= start {
		e.shard.remove(c.Key())
	} else {
		e.carry(start, c)
	}
}

func (e *edits) carry(_ span.Time, c *Change) {
	e.shard.put(&Change{Record: c.Record, Until: span.Min})
}

func (e *edits) retain(_ span.Time, c *Change) { e.overlay.put(c) }

// Apply makes the changes in order, and returns once all are on disk. It is atomic:
// after a crash, the store has all of them or none.
func (s *Store) Apply(changes []Change) error {
	return s.write(changes, func() error { return s.apply(changes) })
}

func (s *Store) apply(changes []Change) error {
	if err := s.finish(); err != nil {
		return fmt.Errorf("an earlier batch must be finished first: %w", err)
	}
	if err := s.admit(changes); err != nil {
		return err
	}
	switch err := s.transact(changes, (*edits).write); {
	case errors.Is(err, badger.ErrTxnTooBig):
		return s.applyInParts(changes)
	case errors.Is(err, errUnsynced):
		s.unfinished = changes
		return fmt.Errorf("%w: %w", ErrUnfinished, err)
	default:
		return err
	}
}

// checkSpace refuses a write that might fill the disk. Badger writes through sparse
// memory-mapped files, where a full disk kills the process with a signal.
func checkSpace(free func(string) (int64, error), dir string, bytes int64) error {
	have, err := free(dir)
	if need := 4<<20 + bytes; err == nil && have < need {
		return fmt.Errorf("%w: the write needs %d MiB of free space, and the disk has %d MiB", syscall.ENOSPC, need>>20+1, have>>20)
	}
	return err
}

// admit refuses a batch unless the disk has space for all of it: in the redo file, in
// both tables, before and after a flush, and for the compactions that follow.
func (s *Store) admit(changes []Change) error {
	if s.original != nil {
		return s.original.why
	}
	if err := s.checkLimits(changes); err != nil {
		return err
	}
	bytes := footprint(changes)
	return checkSpace(s.free, s.dir.Stable, 5*bytes+min(2*(s.summary.Bytes+bytes), 256<<20))
}

// checkLimits refuses changes that no transaction could hold. Finding them midway would
// leave a redo file that can never be applied, and so a store that never opens.
func (s *Store) checkLimits(changes []Change) error {
	if slices.ContainsFunc(changes, func(c Change) bool { return c.footprint() > transactionBytes }) {
		return fmt.Errorf("%w: a record has so many fields that it would take more than %d MiB", ErrTooLarge, transactionBytes>>20)
	}
	names := withFields(s.summary.Fields, changes)
	if len(names) == len(s.summary.Fields) {
		return nil
	}
	text, err := json.Marshal(names)
	if len(text) > namesBytes {
		return fmt.Errorf("%w: the active shard's %d field names would take more than %d MiB; use fewer or shorter ones, or seal it first",
			ErrTooLarge, len(names), namesBytes>>20)
	}
	return err
}

// applyInParts applies a batch that is too large for one transaction. Writing the redo
// file commits it.
func (s *Store) applyInParts(changes []Change) error {
	s.hasRedo = true
	if err := writeRedo(s.disk, s.dir.Stable, changes); err != nil {
		return errors.Join(err, s.finish())
	}
	s.unfinished = changes
	return s.Settle()
}

// Settle finishes a batch whose [Store.Apply] failed halfway, if there is one.
func (s *Store) Settle() error {
	if s.unfinished == nil {
		return nil
	}
	if err := s.write(nil, s.finish); err != nil {
		return fmt.Errorf("%w: %w", ErrUnfinished, err)
	}
	return nil
}

// finish applies the unfinished batch and removes the redo file, if there are any.
// It must precede any other write, which replaying the file at the next start would undo.
func (s *Store) finish() error {
	err := s.Replay(s.unfinished)
	if err == nil && s.hasRedo {
		err = removeRedo(s.disk, s.dir.Stable)
	}
	if err == nil {
		s.unfinished, s.hasRedo = nil, false
	}
	return err
}

// Replay is [Store.Apply] without its atomicity, for a store that isn't in use yet.
func (s *Store) Replay(changes []Change) error { return s.transactInParts(changes, (*edits).write) }

// Carry fills the active shard of a new store. Unlike [Store.Apply], it makes no late
// change for a crossing record.
func (s *Store) Carry(records []Change) error { return s.transactInParts(records, (*edits).carry) }

// Retain fills the overlay of a new store.
func (s *Store) Retain(changes []Change) error { return s.transactInParts(changes, (*edits).retain) }

// transact makes the changes in one commit. It works on a copy of the summary, so
// that a failure leaves s as it was.
func (s *Store) transact(changes []Change, do step) error {
	sum, bytes := s.summary, footprint(changes)
	if bytes > transactionBytes {
		return badger.ErrTxnTooBig
	}
	sum.Format, sum.Commits, sum.Bytes = formatVersion, sum.Commits+1, sum.Bytes+bytes
	sum.Fields = withFields(sum.Fields, changes)
	e := edits{shard: editList{encoded: make([]byte, 0, bytes/2)}}
	for i := range changes {
		do(&e, span.Time(sum.Start), &changes[i])
	}
	txn := &transaction{Txn: s.db.NewTransaction(true)}
	defer txn.Discard()
	if err := errors.Join(sum.Shard.update(txn, e.shard.latest(), s.cache), sum.Overlay.update(txn, e.overlay.latest(), s.cache)); err != nil {
		return err
	}
	sum.Bytes += txn.copied
	set := func(key string, value any) error {
		text, err := json.Marshal(value)
		sum.Bytes += int64(len(text))
		return errors.Join(err, txn.Set([]byte(key), text))
	}
	if sum.Commits == 1 || len(sum.Fields) > len(s.summary.Fields) {
		if err := set(fieldsKey, sum.Fields); err != nil {
			return err
		}
	}
	if err := set(summaryKey, sum); err != nil {
		return err
	}
	old := s.summary
	err := s.commit(txn.Txn, sum)
	if s.summary.Commits == sum.Commits { // the commit is visible, even if its sync failed
		s.log.add(&old, changes)
		for _, e := range txn.effects {
			e.committed()
		}
	}
	return err
}

// transactInParts makes the changes in as many commits as Badger needs.
func (s *Store) transactInParts(changes []Change, do step) error {
	if len(changes) == 0 {
		return nil
	}
	return s.write(changes, func() error { return s.transactHalving(changes, do) })
}

func (s *Store) transactHalving(changes []Change, do step) error {
	// In key order, no two parts rewrite the same leaves. The changes to one key stay in order.
	if byKey := func(a, b Change) int { return a.Key().Compare(b.Key()) }; !slices.IsSortedFunc(changes, byKey) {
		changes = inKeyOrder(changes)
	}
	for size := 4096; len(changes) > 0; {
		part := changes[:min(size, len(changes))]
		err := checkSpace(s.free, s.dir.Stable, 4*footprint(part))
		if err == nil {
			err = s.transact(part, do)
		}
		switch {
		case err == nil:
			changes = changes[len(part):]
		case errors.Is(err, badger.ErrTxnTooBig) && len(part) > 1:
			size = len(part) / 2
		default:
			return err
		}
	}
	return nil
}

// inKeyOrder returns a stably sorted copy. It sorts indexes, because
// slices.SortStableFunc would move each large Change many times.
func inKeyOrder(changes []Change) []Change {
	order := make([]int, len(changes))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(changes[a].Key().Compare(changes[b].Key()), a-b) })
	sorted := make([]Change, len(changes))
	for i, from := range order {
		sorted[i] = changes[from]
	}
	return sorted
}

// footprint estimates the bytes that c takes in a leaf of its own, with its index keys.
func (c *Change) footprint() int64 { return int64(3*(32+len(c.ID)) + valueSize(c)) }

// RecordBytes returns what a record adds to the bytes of an active shard. It is the measure of
// every limit on a shard's bytes: uncompressed, and with the record's share of the index.
func RecordBytes(r *shardstore.Record) int { return int((&Change{Record: *r}).footprint()) }

func (e entry) footprint() int64 { return int64(3*(24+len(e.key)) + len(e.value)) }

func footprint(changes []Change) int64 {
	var bytes int64
	for i := range changes {
		bytes += changes[i].footprint()
	}
	return bytes
}

// withFields returns names with the new field names in changes appended.
func withFields(names []string, changes []Change) []string {
	known := make(map[string]bool, len(names))
	for _, name := range names {
		known[name] = true
	}
	names = slices.Clip(names) // views share the array, so append must copy it
	var previous []shardstore.Field
	for i := range changes {
		for j, f := range changes[i].Fields {
			if (j >= len(previous) || previous[j].Name != f.Name) && !known[f.Name] {
				// Without a copy, the name could keep a whole request body in memory.
				known[f.Name], names = true, append(names, strings.Clone(f.Name))
			}
		}
		previous = changes[i].Fields
	}
	return names
}

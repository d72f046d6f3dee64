package active

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// ErrUnfinished is the one failure of [Store.Apply] that stores the batch all
// the same. No [View] may be taken before [Store.Settle] succeeds, since it
// would show a part of the batch.
var ErrUnfinished = errors.New("a batch is stored, but can't be applied yet")

// ErrTooLarge is a batch that [Store.Apply] refuses for one of its limits.
var ErrTooLarge = errors.New("too large")

// step tells what a change does to the tables of a store with that start.
type step func(e *edits, start span.Time, c *Change)

// edits holds what a transaction does to each table.
type edits struct{ shard, overlay editList }

// write is the step of a user's change. One that starts in sealed time is a late
// change, and may reach into the active shard as well.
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

// Apply makes the changes in order, and returns once all are on disk. After a
// crash they are there whole or not at all.
func (s *Store) Apply(changes []Change) error {
	return s.write(changes, func() error { return s.apply(changes) })
}

func (s *Store) apply(changes []Change) error {
	if err := s.finish(); err != nil {
		return fmt.Errorf("what an earlier batch left is in the way: %w", err)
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

// applyInParts is for a batch that fits no transaction. The redo file is its commit.
func (s *Store) applyInParts(changes []Change) error {
	s.hasRedo = true
	if err := writeRedo(s.disk, s.dir.stable, changes); err != nil {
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
// No write may come before: the file would undo it at the next start.
func (s *Store) finish() error {
	err := s.Replay(s.unfinished)
	if err == nil && s.hasRedo {
		err = removeRedo(s.disk, s.dir.stable)
	}
	if err == nil {
		s.unfinished, s.hasRedo = nil, false
	}
	return err
}

// Replay is [Store.Apply] without its atomicity, for a store that isn't in use yet.
func (s *Store) Replay(changes []Change) error { return s.transactInParts(changes, (*edits).write) }

// Carry fills the active shard of a new store. Unlike a write, a crossing record
// makes no late change.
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
	sum.Commits, sum.Bytes = sum.Commits+1, sum.Bytes+bytes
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
	err := s.commit(txn.Txn, sum)
	if s.summary.Commits == sum.Commits { // as it may be after a failure too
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
	// In key order, no two parts rewrite the same leaves. The changes of a key keep theirs.
	if byKey := func(a, b Change) int { return a.Key().Compare(b.Key()) }; !slices.IsSortedFunc(changes, byKey) {
		changes = inKeyOrder(changes)
	}
	for size := 4096; len(changes) > 0; {
		part := changes[:min(size, len(changes))]
		err := checkRoom(s.free, s.dir.stable, 4*footprint(part))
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

// inKeyOrder returns a stably sorted copy. It sorts indexes, as a stable sort moves much.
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

// footprint estimates the bytes that c takes in a leaf of its own, with the index.
func (c *Change) footprint() int64 { return int64(3*(32+len(c.ID)) + valueSize(c)) }

func (e entry) footprint() int64 { return int64(3*(24+len(e.key)) + len(e.value)) }

func footprint(changes []Change) int64 {
	var bytes int64
	for i := range changes {
		bytes += changes[i].footprint()
	}
	return bytes
}

// withFields returns names and the field names of changes that it lacks.
func withFields(names []string, changes []Change) []string {
	known := make(map[string]bool, len(names))
	for _, name := range names {
		known[name] = true
	}
	names = slices.Clip(names) // views share it
	var previous []shardstore.Field
	for i := range changes {
		for j, f := range changes[i].Fields {
			if (j >= len(previous) || previous[j].Name != f.Name) && !known[f.Name] {
				// Its string may be a part of a whole request.
				known[f.Name], names = true, append(names, strings.Clone(f.Name))
			}
		}
		previous = changes[i].Fields
	}
	return names
}

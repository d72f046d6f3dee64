package shardstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

var (
	// ErrOtherKind is returned by [Kind.Open] for a directory entry of another kind.
	ErrOtherKind = errors.New("not a shard of this kind")
	// ErrDamaged marks an error in the stored data, such as a missing file or a
	// wrong checksum: retries fail until the files change. A temporary error, such
	// as running out of file descriptors, never wraps it.
	ErrDamaged = errors.New("damaged or incomplete")
	// ErrIncomplete marks damage that a copy in progress would explain: a file is
	// missing or cut short. It wraps [ErrDamaged].
	ErrIncomplete = fmt.Errorf("%w", ErrDamaged)
	// ErrUnfinished marks an entry that lacks the file which its writer stores last. Below a
	// descriptor of a folder it is no shard yet, unless it has been served. It wraps [ErrIncomplete].
	ErrUnfinished = fmt.Errorf("%w", ErrIncomplete)
	// ErrWithdrawn is returned by [Kind.Open] for an entry that its writer has taken out of
	// service. It is no longer a shard, and fails no read.
	ErrWithdrawn = errors.New("withdrawn by its writer")
)

// OpenError is returned by [Kind.Open] for a shard that is unusable but whose
// description could be read. Only reads that overlap the time in Info then fail.
type OpenError struct {
	Info Info
	Err  error
}

func (e *OpenError) Error() string { return e.Err.Error() }

func (e *OpenError) Unwrap() error { return e.Err }

// Info describes a shard without reading its records.
type Info struct {
	ID         string // the same for every copy of the shard
	Kind       string
	Origin     string // the writer that the shard descends from
	Generation uint64 // of overlapping shards of one origin, the highest wins
	Lineage    []Run  // the last runs of its origin, up to the one that wrote it
	External   bool   // a store that timesplice didn't write
	Metrics    bool   // it holds samples of series, not records
	Points     bool   // every record is a point, so none crosses a bound
	GlobalID   bool   // ID and Origin mean the same on every node
	Copyable   bool   // a copy of its directory on another node gives the same answers

	// Range is the time that the shard covers: it holds every record of its
	// origin that overlaps it.
	Range span.Range
	// Reach is the smallest range that contains the extents of all records. Crossing
	// records can extend it beyond Range. It is empty if there are no records.
	Reach span.Range

	Format  int      // the version of a sealed native shard's format
	Records int64    // copies of crossing records included
	Bytes   int64    // on disk
	Fields  []string // every field name in use, in order of first appearance
	Notes   []string // advice for the user, such as an index to create
	Notices []Notice // of rows that are left out; replies for their time carry them
	Choice  *Choice  // set once a [Chooser] has detected the store's settings
	// Digest, unless it is zero, is equal only for files that hold the same records.
	Digest uint64
	// Schema summarises the fields' values, and must not be changed. If it is nil, the router
	// asks a [Profiled] shard, or else reads the records, when it needs their types.
	Schema *expr.Schema
	// Stats are those of the id, and then of some or all of Fields, in that order. Only a shard whose
	// records never change may have them, and its Fields and Records must then be complete.
	// An entry that doesn't describe all Records, such as the zero value, is unknown. The router
	// doesn't call a shard whose Stats show that no record matches.
	Stats expr.PackedStats

	// Labels are those of a shard that holds metrics. A [Live] shard's Info has the latest that it knows.
	Labels *Labels
	// Coverage is that of a server that holds metrics, as of its last discovery.
	Coverage *Coverage
	// Store, if set, changes only if a descriptor is edited to name another store. What was discovered
	// outlasts other edits, so no stated bound may narrow the result of [Live.Discover].
	Store string
	// Resolution is the time that each sample stands for, if the shard is downsampled.
	Resolution time.Duration
	// Parents are the ids of the shards that a [Successor] is known to replace. Other nodes have only these to go by.
	Parents []string
}

// Run is a period in which one process had an origin open. Shards that disagree on
// which run wrote a generation come from different copies of a dataset.
type Run struct {
	ID   string `json:"id"`
	From uint64 `json:"from"` // the first generation that it wrote
}

// Shard is one entry of a dataset's directory.
type Shard interface {
	Info() Info
	// Verify checks all that is stored. The router calls it before it serves an
	// entry that is new or has changed.
	Verify(ctx context.Context) error
	// Close releases the shard's resources. No read runs during or after it.
	Close() error
}

// Kind recognises and opens the shards of one storage format.
type Kind interface {
	// Open returns the shard at path, or an error that wraps [ErrOtherKind] if
	// the entry is of another kind. It is cheap: it reads the description and
	// leaves the data for the first read. Any other error means that the entry is
	// of this kind, and fails every read whose answer the entry could affect.
	Open(ctx context.Context, path string) (Shard, error)
}

// Reader reads records.
type Reader interface {
	// Scan yields the records that q matches, in key order.
	Scan(ctx context.Context, q Query) Iterator
	// Count returns how many records Scan would yield.
	Count(ctx context.Context, q Query) (int64, error)
}

// Iterator steps through records. It must be closed.
type Iterator interface {
	// Next returns the next record, or nil at the end or after a failure. The
	// record and its Fields slice are valid until the next call and must not be
	// changed; their strings stay valid. Use [Record.Clone] to keep a record.
	Next() *Record
	// Err returns the failure that made Next return nil, if any.
	Err() error
	Close()
}

// Query selects records. Its two bounds are independent, and StartsBefore may
// lie before EndsAfter: that asks for records that span the time between them.
type Query struct {
	From         Key       // the least key wanted
	StartsBefore span.Time // a record's start must be less
	EndsAfter    span.Time // the end of a record's extent must be greater
	Where        Filter
	Need         Need
	// Given is how many records the caller has already received from other shards.
	// It changes no answer. A shard uses it to keep a long stream out of its cache.
	Given int
	// Fields, unless it is nil, names the only fields that the caller will use. A reader may omit
	// the others, once it has applied Where.
	Fields []string
	// Limit, if positive, is how many records the caller expects to take. It changes no answer: a
	// reader uses it to fetch fewer records at first.
	Limit int
}

// Need says which parts of each record the caller will use. A reader may omit the rest.
type Need uint8

// The values of Need. Each includes those after it.
const (
	NeedAll   Need = iota
	NeedKeys       // id, start and end
	NeedTimes      // start and end
)

// Overlapping returns the query for all records that overlap r.
func Overlapping(r span.Range) Query {
	if r.Empty() {
		r = span.Range{Start: span.Max, End: span.Min}
	}
	return Query{From: Key{Start: span.Min}, StartsBefore: r.End, EndsAfter: r.Start}
}

// Matches reports whether q selects r. It is the definition that every
// [Reader] must agree with.
func (q *Query) Matches(r *Record) bool {
	return r.Start < q.StartsBefore && r.Extent().End > q.EndsAfter &&
		r.Key().Compare(q.From) >= 0 && q.Where.Matches(r)
}

// Drain counts an iterator's remaining records and closes it.
func Drain(it Iterator) (int64, error) {
	defer it.Close()
	var n int64
	for it.Next() != nil {
		n++
	}
	return n, it.Err()
}

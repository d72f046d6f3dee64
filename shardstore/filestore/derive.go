package filestore

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"os"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/internal/format/ingest/extsort"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Whenever a file has grown, all its old bytes are compared with their hash. Beyond compareBytes that is done
// only once in compareEvery, and in between only the first and last [edgeBytes] are, unless it is another file now.
const (
	compareBytes = 16 << 20
	compareEvery = time.Minute
)

// errReadWhole means that the new rows of a file can't be read on their own.
var errReadWhole = errors.New("the file must be read whole")

// deriver makes one derivation.
type deriver struct {
	*file
	version *version
	growing bool
}

func (r *deriver) blank() summary {
	v := r.version
	return summary{Format: derivationVersion, Settings: r.configured(), Version: v.Version, Modified: v.Modified, Size: v.Size, Growing: r.growing}
}

// readWhole chooses how to read the file, and reads it unless the last derivation, which may be nil, did so the same way.
func (r *deriver) readWhole(ctx context.Context, last *derivation) (*derivation, error) {
	ctx, memory, release, err := r.pool.admit(ctx, r.Name, r.version.Size)
	if err != nil {
		return nil, err
	}
	defer release()
	s := r.blank()
	if s.decision, err = r.choose(ctx, r.version, r.growing); err != nil {
		return r.failed(ctx, s, err)
	}
	if last == nil || last.Version != s.Version || s.Version == "" || last.Options != s.Options || last.Failure != "" || last.Stray || last.expired(r.pool.now()) {
		return r.read(ctx, s, nil, memory)
	}
	same := last.summary
	same.Settings, same.decision = s.Settings, s.decision
	d := newDerivation(same, last.parts.retain())
	d.checkpoint = last.checkpoint
	return d, nil
}

// remake makes the parts of a summary again.
func (r *deriver) remake(ctx context.Context, s *summary) (*derivation, error) {
	if r.version.Size < s.Size {
		return nil, r.version.changed()
	}
	ctx, memory, release, err := r.pool.admit(ctx, r.Name, s.Size)
	if err != nil {
		return nil, err
	}
	defer release()
	r.version.Size, r.growing = s.Size, s.Growing
	blank := r.blank()
	blank.Version, blank.Modified, blank.decision = s.Version, s.Modified, s.decision
	d, err := r.read(ctx, blank, nil, memory)
	if err != nil || d.Sum == s.Sum && d.Records == s.Records && d.Failure == "" {
		return d, err
	}
	defer d.Release()
	if d.unsaved {
		return nil, d.err(true)
	}
	return nil, r.version.changed()
}

// extend reads the rows that the file has gained since base. It fails with [errReadWhole] if that isn't enough.
func (r *deriver) extend(ctx context.Context, base *derivation) (*derivation, error) {
	v, now := r.version, r.pool.now()
	if v.Size < base.Size || !base.decidedFor(r.file) {
		return nil, errReadWhole
	}
	s := r.blank()
	s.decision, s.Notes = base.decision, slices.Clip(base.Notes)
	var sum, want uint64
	var err error
	digest := xxhash.New()
	if base.Size > r.pool.compareBytes && v.Size > base.Size && now.Sub(base.compared) < compareEvery && os.SameFile(base.local, v.local) {
		sum, err = v.edges(base.Size)
		want, s.Compared = base.edges, base.compared
	} else {
		sum, err = v.sum(digest, 0, base.Size)
		want = base.Sum
	}
	if err != nil || sum != want {
		return nil, cmp.Or(err, errReadWhole)
	}
	ctx, memory, release, err := r.pool.admit(ctx, r.Name, v.Size-base.Size)
	if err != nil {
		return nil, err
	}
	defer release()
	if base.next != nil {
		return r.read(ctx, s, base, memory)
	}
	restored := &derivation{summary: base.summary, parts: base.parts}
	if restored.digest, restored.next = *digest, base.Saved.Restore(ctx, r.Name, v.from(0), r.forIngest(s.Options, r.growing)); restored.next == nil {
		return nil, errReadWhole
	}
	d, err := r.read(ctx, s, restored, memory)
	if err == nil && d.Failure != "" {
		d.Release()
		return nil, errReadWhole
	}
	return d, err
}

// read completes s with the rows that follow base, or with all rows if base is nil.
func (r *deriver) read(ctx context.Context, s summary, base *derivation, memory int64) (_ *derivation, err error) {
	whole := base == nil
	if whole {
		base = &derivation{checkpoint: checkpoint{digest: *xxhash.New()}}
	}
	added, err := r.pool.newPart(r.Derived)
	if err != nil {
		return nil, err
	}
	defer added.Release()
	batch := ingest.NewBatch(memory, added.parent())
	defer batch.Close()

	d := newDerivation(s, base.parts.retain())
	defer d.Release()
	d.digest, d.compared, d.local = base.digest, cmp.Or(s.Compared, r.pool.now()), r.version.local
	in := r.version.from(0)
	if in.digest, in.hashFrom = &d.digest, base.Size; !whole {
		in.next = base.Size - int64(base.next.Unread)
	}
	opts := r.forIngest(s.Options, r.growing)
	opts.Notice = func(text string) {
		if text = r.reword(text); !slices.Contains(d.Notes, text) {
			d.Notes = append(d.Notes, text)
		}
	}
	rows, err := batch.Follow(ctx, r.Name, in, opts, base.next)
	if errors.Is(err, ingest.ErrNoRows) {
		d.Notes, err = append(d.Notes, r.reword(err.Error())), nil
	}
	if err != nil {
		return r.failed(ctx, s, err)
	}
	if rows.AffectsEarlier || !whole && rows.Skipped > base.Skipped && s.Choice.DateOrder.By == shardstore.ByGuess {
		return nil, errReadWhole
	}
	if err := r.confirm(d, in, base); err != nil {
		return nil, err
	} else if err := r.version.confirmDownload(rows.Skipped > 0); err != nil {
		return nil, err
	}

	batch.Earlier = &extsort.Earlier{Get: base.parts.getter(ctx), IDs: base.IDs}
	if err := batch.Sort(ctx); errors.Is(err, extsort.ErrMixedIDs) || isLost(err) && !whole {
		return nil, errReadWhole
	} else if err != nil {
		return r.failed(ctx, s, err)
	}
	if d.IDs, d.Pending = batch.Earlier.IDs, rows.Pending; !r.Remote {
		d.next, d.Saved = rows.Next, rows.Next.Save()
	}
	if d.Skipped, d.SkippedReach, d.FirstSkipped, d.Cure = rows.Skipped, storeRange(rows.SkippedReach), base.FirstSkipped, base.Cure; d.Skipped > 0 && base.Skipped == 0 {
		d.FirstSkipped, d.Cure = r.reword(rows.Causes[0].Error()), r.reword(rows.Causes[0].Cure())
	}
	if d.Digest = base.Digest; batch.Len() > 0 {
		if err := batch.Feed(ctx, func(ctx context.Context, sorted iter.Seq[*shardstore.Record]) error {
			return added.write(ctx, hashed(sorted, &d.Digest), rows.Names)
		}); err != nil {
			return nil, err
		}
		d.parts = append(d.parts, parts{added}.retain()...)
	}
	if err = r.compact(ctx, d); err == nil {
		err = d.summarize(ctx)
	}
	if isLost(err) && !whole {
		return nil, errReadWhole
	} else if err != nil {
		return nil, err
	}
	d.Retain()
	return d, nil
}

// confirm sets the hashes of d, and fails unless all bytes that were read belong to one version.
func (r *deriver) confirm(d *derivation, in *reader, base *derivation) (err error) {
	v := r.version
	if err = cmp.Or(in.finish(), v.readErr()); err == nil && d.Size > r.pool.compareBytes && !r.Remote {
		d.edges, err = v.edges(d.Size)
	}
	if d.Sum = d.digest.Sum64(); err != nil {
		return err
	}
	return v.confirm(base.digest, base.Size, d.Sum)
}

// failed returns a derivation that records cause, if the file's content caused it. It returns an error if
// the disk, a change of the file or the end of ctx did.
func (r *deriver) failed(ctx context.Context, s summary, cause error) (*derivation, error) {
	_, changed := r.version.grown()
	if err := cmp.Or(ctx.Err(), r.version.readErr(), changed); err != nil {
		return nil, err
	} else if errors.Is(cause, ingest.ErrSpill) || isSystemError(cause) {
		return nil, cause
	} else if err := r.version.confirmDownload(true); err != nil {
		return nil, err
	}
	if s.Stray = errors.Is(cause, errStray); !s.Stray {
		s.Failure = r.reword(cause.Error())
		s.Incomplete = errors.Is(cause, io.ErrUnexpectedEOF)
	}
	d := newDerivation(s, nil)
	d.unsaved = errors.Is(cause, quota.ErrRefused)
	return d, nil
}

// compact merges the last parts, until each part has more than twice the records of the next. A record is
// thus written O(log n) times.
func (r *deriver) compact(ctx context.Context, d *derivation) error {
	first := len(d.parts) - 1
	for first > 0 && d.parts[first-1].Info().Records <= 2*d.parts[first:].records() {
		first--
	}
	if first >= len(d.parts)-1 {
		return nil
	}
	merged, err := r.pool.newPart(r.Derived)
	if err != nil {
		return err
	}
	last := d.parts[first:]
	var names expr.Names
	for _, p := range last {
		names.Merge(p.Names())
	}
	records := last.Scan(ctx, everything())
	defer records.Close()
	err = merged.write(ctx, func(yield func(*shardstore.Record) bool) {
		for record := records.Next(); record != nil && yield(record); {
			record = records.Next()
		}
	}, names)
	if err = cmp.Or(records.Err(), err); err != nil {
		merged.Release()
		return err
	}
	last.release()
	d.parts = append(d.parts[:first], merged)
	return nil
}

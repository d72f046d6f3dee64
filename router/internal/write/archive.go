package write

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/archive"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/settings"
)

// ArchiveOptions steer archiving.
type ArchiveOptions struct {
	// TakeOver makes this copy of the dataset the one that writes to the archive.
	TakeOver bool
}

// Archived tells what archiving did.
type Archived struct {
	Shards  []string `json:"shards"`  // that were moved to the archive
	Bytes   int64    `json:"bytes"`   // of those
	Deleted []string `json:"deleted"` // the superseded and expired shards that were deleted there
	Notices []string `json:"notices"`
}

// archiving is one pass over what is due. Unlike a [Rewrite] it mostly waits for the network,
// so it takes the dataset's turn only to fold and to commit.
type archiving struct {
	w       *Writer
	ctx     context.Context
	setting settings.Archive
	uploads *archive.Uploads
	session *archive.Session
	result  Archived
	next    span.Time // when more will be due, if the shards stay as they are
}

// Archive moves the shards that are due to the archive, and deletes there what is no longer needed.
func (w *Writer) Archive(ctx context.Context, opts ArchiveOptions) (Archived, error) {
	a, err := w.archive(ctx, opts)
	return a.result, err
}

func (w *Writer) archive(ctx context.Context, opts ArchiveOptions) (*archiving, error) {
	a := &archiving{w: w, result: Archived{Shards: []string{}, Deleted: []string{}, Notices: []string{}}, next: span.Max}
	return a, w.holding(ctx, w.archiving, func(ctx context.Context) error {
		a.ctx = ctx
		return a.run(opts)
	})
}

func (a *archiving) run(opts ArchiveOptions) error {
	d, v := a.w.dataset, view{a.w.parts.Views.Peek()}
	if v.Err != nil {
		return v.Err
	}
	if a.setting = v.Settings.Archive; a.setting.URL == "" {
		return invalid("dataset %q has no archive: add `archive: {url: s3://BUCKET/PREFIX, after: 30d}` to its %s", d.Name, settings.FileName)
	}
	if v.Local == nil {
		if a.w.HasOrigin() {
			return a.w.parts.Scanner.EnsureLocal() // says why the local state can't be read
		}
		a.notice("no shard of this dataset was written here, and a node archives only its own")
		return nil
	}
	held := v.holdings()
	uploads, err := archive.ReadUploads(d, held)
	if err != nil {
		return err
	}
	a.uploads = uploads
	if deletable, _ := a.uploads.Deletable(held, a.grace()); len(deletable) > 0 || len(a.due(v)) > 0 || opts.TakeOver {
		if err := a.begin(v, held, opts.TakeOver); err != nil {
			return err
		}
		err = a.moveAll()
	}
	return errors.Join(err, a.sweep()) // a shard that can't be moved doesn't keep expired ones
}

func (a *archiving) begin(v view, held *archive.Holdings, takeOver bool) error {
	directory, err := a.w.parts.Dir.Identity()
	if err == nil {
		a.session, err = archive.Begin(a.ctx, a.setting.Location, a.uploads, held)
	}
	if err == nil && takeOver {
		err = a.session.Adopt(a.ctx, v.Forks)
	}
	if err != nil {
		return err
	}
	return a.session.Claim(a.ctx, directory, takeOver)
}

func (a *archiving) grace() span.Time { return span.Time(a.setting.Grace) }

func (a *archiving) notice(format string, args ...any) {
	a.result.Notices = append(a.result.Notices, fmt.Sprintf(format, args...))
}

// check fails if the pass no longer applies to the dataset as v shows it.
func (a *archiving) check(v view) error {
	if err := cmp.Or(a.ctx.Err(), v.Err); err != nil {
		return err
	}
	if v.Local == nil || v.Local.Origin != a.uploads.Origin() || v.Settings.Archive != a.setting {
		return conflict("dataset %q or its archive setting changed while it was being archived, so try again", a.w.dataset.Name)
	}
	return nil
}

// holdings returns what the archive must know of this node's shards.
func (v view) holdings() *archive.Holdings {
	h := &archive.Holdings{Origin: v.Local.Origin, Names: map[string]bool{}, Expired: v.expired()}
	for _, p := range layout.Distinct(v.sealed()) {
		h.Names[archive.NameOf(&p.Info)] = true
		if p.Archived != nil && p.Err == nil {
			h.Archived = append(h.Archived, archive.Held{Info: &p.Info, Shard: p.Archived})
		}
	}
	slices.SortFunc(h.Archived, func(a, b archive.Held) int { return byStart(a.Info.Range, b.Info.Range) })
	for _, e := range v.Entries { // also those that have no piece or can't be read
		if archive.IsStub(e.Name) {
			h.Names[strings.TrimSuffix(path.Base(e.Name), archive.Suffix)] = true
		}
	}
	return h
}

// due returns the pieces whose shards are to be moved, oldest first. A shard in time that the archive has
// reached is due at any age: it replaces a shard there, or other nodes would find a gap in its place.
func (a *archiving) due(v view) (pieces []*layout.Piece) {
	now, reached := a.w.now(), a.uploads.End()
	for _, p := range v.sealed() {
		if archive.IsStub(p.Name) || p.Path == "" { // it is in a bucket already
			continue
		}
		if at := p.Info.Range.End + span.Time(a.setting.After); p.Start >= reached && at >= now {
			a.next = min(a.next, at+1)
			break
		}
		pieces = append(pieces, p)
	}
	return pieces
}

// moveAll stops at the first failure, so that the archive has no gap.
func (a *archiving) moveAll() error {
	if err := a.foldDue(); err != nil {
		return err
	}
	for {
		v := a.w.current()
		var due []*layout.Piece
		err := a.check(v)
		if err == nil {
			due = a.due(v)
		}
		if len(due) == 0 {
			v.Release()
			return err
		}
		p := due[0]
		p.Retain() // a view would also keep its active store
		v.Release()
		if err = p.Err; err == nil {
			err = a.move(p.Entry)
		}
		if p.Release(); err != nil {
			return p.Blame(err)
		}
	}
}

// foldDue folds the late changes to the shards that are due. That spares a download and another
// upload, and keeps deleted records out of the archive.
func (a *archiving) foldDue() error {
	_, err := a.w.Rewrite(a.ctx, func(r *Rewrite) error {
		var ranges []span.Range
		for _, p := range a.due(r.from) {
			ranges = append(ranges, p.Range)
		}
		if _, late := r.from.Active.Overlay(); !slices.ContainsFunc(ranges, late.Overlaps) {
			return nil
		}
		ranges = coalesce(ranges)
		_, err := r.inTurn(func(r *Rewrite) error {
			return r.foldIf(func(hull span.Range) bool { return slices.ContainsFunc(ranges, hull.Overlaps) }, r.from.activeStart())
		})
		return err
	})
	return err
}

// move uploads a shard, and replaces it with its stub.
func (a *archiving) move(e *layout.Entry) error {
	w := a.w
	w.uploading.Store(&e.Info.Range)
	defer w.uploading.Store(nil)
	if err := e.Shard.Verify(a.ctx); err != nil {
		return err
	}
	uploaded, err := a.session.Upload(a.ctx, e.Path, &e.Info)
	if err != nil {
		return err
	}
	_, err = w.Rewrite(a.ctx, func(r *Rewrite) error {
		v := r.from
		if err := a.check(v); err != nil || !slices.Contains(v.Entries, e) { // a rewrite has replaced it meanwhile, or a scan has opened it again
			return err
		}
		// The stub is still there if a user has put the shard back to repair the archive.
		if i := slices.IndexFunc(v.Entries, func(e *layout.Entry) bool { return e.Name == uploaded.Name()+archive.Suffix }); i < 0 {
			name, err := uploaded.WriteStub(w.dataset.Disk, w.parts.Dir.Path)
			if r.written = []string{name}; err != nil {
				return err
			}
		} else if stub := v.Entries[i]; stub.Err != nil || stub.Info.ID != e.Info.ID {
			return conflict("%s is in the way: delete it", stub.Name)
		}
		r.keepStore().HasStubs = true
		if err := r.commit([]*layout.Entry{e}, nil); err != nil {
			return err
		}
		a.result.Shards, a.result.Bytes = append(a.result.Shards, uploaded.Name()), a.result.Bytes+e.Info.Bytes
		w.Counts.Archived.Add(1)
		w.dataset.Log.Info("shard archived", "name", e.Name, "to", uploaded.String())
		return nil
	})
	return err
}

// sweep notes what has become obsolete in the archive, and deletes what has been so for long enough.
func (a *archiving) sweep() error {
	v := view{a.w.parts.Views.Peek()}
	err := a.check(v)
	if err != nil {
		return err
	}
	held := v.holdings()
	a.uploads.Update(held)
	if err := a.uploads.Save(); err != nil {
		return err
	}
	names, next := a.uploads.Deletable(held, a.grace())
	if a.next = min(a.next, next); len(names) > 0 && a.session == nil { // they have just come due
		err = a.begin(v, held, false)
	}
	if len(names) > 0 && err == nil {
		names, err = a.session.Delete(a.ctx, names)
		a.result.Deleted = append(a.result.Deleted, names...)
		a.w.dataset.Log.Info("shards deleted from the archive", "count", len(names))
	}
	obsolete, others := a.uploads.Unused(held)
	if len(obsolete) > 0 {
		a.notice("the archive keeps replaced and expired shards for archive.grace, %s, and a later run deletes them: %d", time.Duration(a.grace())*time.Microsecond, len(obsolete))
	}
	for _, name := range others {
		a.notice("shard %s has left the dataset and nothing replaces it, so it stays in the archive, where other nodes still read it", name)
	}
	return err
}

// noteArchived says if the archive holds shards that the dataset has replaced.
func (r *Rewrite) noteArchived() {
	v := view{r.w.parts.Views.Peek()}
	if v.Err != nil || v.Local == nil {
		return
	}
	held := v.holdings()
	uploads, err := archive.ReadUploads(r.w.dataset, held)
	if err != nil {
		r.notice("the archive may still hold deleted records: %v", err)
	} else if obsolete, others := uploads.Unused(held); len(obsolete)+len(others) > 0 {
		r.notice("the archive still holds replaced shards, with any deleted records in them: %d. A server, or the command archive, "+
			"uploads their replacements, and deletes them after archive.grace", len(obsolete)+len(others))
	}
}

// archivedUntil returns where the last shard ends that is archived or is being uploaded.
func (w *Writer) archivedUntil(v view) span.Time {
	until := span.Min
	if r := w.uploading.Load(); r != nil {
		until = r.End
	}
	for _, p := range v.Own {
		if archive.IsStub(p.Name) {
			until = max(until, p.End)
		}
	}
	return until
}

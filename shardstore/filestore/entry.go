package filestore

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

const (
	summaryName = "summary"
	// attempts is how often a derivation or a read is tried while the file or its parts change under it.
	attempts = 4
)

// entry is what is known of one name in a dataset. It outlives each shard, since the router
// replaces a shard whenever its file changes.
type entry struct {
	dir string // [shardstore.Source.Derived]

	// The pool's lock guards these.
	users     int
	idleSince time.Time

	busy    *semaphore.Weighted // a mutex whose wait can be cancelled; it guards the rest
	loaded  bool
	current *derivation
	base    *derivation // the latest derivation that can be extended
}

// known returns the derivation of the listed version, or nil if there is none. It doesn't read the file.
func (e *entry) known(ctx context.Context, f *file) (*derivation, error) {
	if err := e.busy.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer e.busy.Release(1)
	if !e.loaded {
		e.loaded, e.current = true, e.load(ctx, f)
		if d := e.current; d != nil && d.Saved != nil && d.complete() {
			replace(&e.base, d)
		}
	}
	if e.current == nil || !e.current.isValidFor(f, f.Listed[0]) {
		return nil, nil
	}
	return e.serve(f), nil
}

// load returns what an earlier process has left, or nil. It deletes all else that is in the directory.
func (e *entry) load(ctx context.Context, f *file) *derivation {
	var s *summary
	var found []os.DirEntry
	if e.dir != "" {
		found, _ = os.ReadDir(e.dir) // what can't be read is made again
	}
	if len(found) > 0 {
		text, _ := os.ReadFile(filepath.Join(e.dir, summaryName))
		s = decodeSummary(string(text))
	}
	if f.Remote && (s == nil || s.Version != f.Listed[0].Version) {
		s = decodeSummary(f.Memory.Learnt())
	}
	for _, entry := range found {
		if name := entry.Name(); s == nil || name != summaryName && !slices.Contains(s.Parts, name) {
			_ = os.RemoveAll(filepath.Join(e.dir, name)) // the directory may be read-only
		}
	}
	if s == nil {
		return nil
	}
	d := newDerivation(*s, nil)
	for _, name := range s.Parts {
		p := f.pool.partAt(filepath.Join(e.dir, filepath.Base(name)))
		if e.dir != "" && p.open(ctx) == nil {
			d.parts = append(d.parts, p)
		} else if e.dir != "" && ctx.Err() == nil {
			p.Release()
		}
	}
	return d
}

// update returns the derivation of the file as it is now.
func (e *entry) update(ctx context.Context, f *file) (*derivation, error) {
	return e.derive(ctx, f, func(r *deriver) (d *derivation, err error) {
		if e.current != nil && e.current.isValidFor(f, r.version.FileInfo) {
			return e.serve(f), nil
		}
		if err = errReadWhole; e.base != nil {
			d, err = r.extend(ctx, e.base)
		}
		if errors.Is(err, errReadWhole) {
			replace(&e.base, nil)
			d, err = r.readWhole(ctx, e.current)
		}
		if err != nil {
			return nil, err
		}
		defer d.Release()
		e.setCurrent(f, d)
		return e.serve(f), nil
	})
}

// remake returns a derivation with the same records as one that has lost a part.
func (e *entry) remake(ctx context.Context, f *file, lost *derivation) (*derivation, error) {
	return e.derive(ctx, f, func(r *deriver) (*derivation, error) {
		c := e.current
		isCurrent := c != nil && c.Version == lost.Version && c.Options == lost.Options && c.Pending == lost.Pending && c.Sum == lost.Sum
		if isCurrent && c.complete() && !slices.ContainsFunc(c.parts, func(p *part) bool { return slices.Contains(lost.parts, p) }) {
			c.Retain() // another shard has made it again
			return c, nil
		}
		d, err := r.remake(ctx, &lost.summary)
		if err == nil && isCurrent {
			replace(&e.base, nil)
			d.Settings = c.Settings
			d.decision = c.decision
			e.setCurrent(f, d)
		}
		return d, err
	})
}

// derive opens the file and calls do. It does so again if the file or the directory changes meanwhile,
// or a download was spoiled.
func (e *entry) derive(ctx context.Context, f *file, do func(*deriver) (*derivation, error)) (d *derivation, err error) {
	if err := e.busy.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer e.busy.Release(1)
	for range attempts {
		var v *version
		if v, err = openVersion(ctx, &f.Source); err != nil {
			return nil, err
		}
		d, err = do(&deriver{file: f, version: v, growing: !f.Remote && isGrowing(v.Modified, f.pool.now())})
		v.close()
		again := isLost(err) && v.readErr() == nil || errors.Is(err, shardstore.ErrChanged) && v.stat != nil
		if !again && (!errors.Is(err, objstore.ErrCorrupted) || v.readErr() != nil) {
			return d, err
		}
	}
	return nil, errors.New(err.Error()) // without its class, so that the router tries again
}

// serve returns the current derivation, and tells the router what to remember.
func (e *entry) serve(f *file) *derivation {
	d := e.current
	if f.Remote && !d.unsaved {
		f.Memory.KeepLearnt(d.encode())
	}
	if d.Records > 0 && d.err(f.settings.SkipBad) == nil {
		f.Memory.Keep(d.Choice)
	}
	d.Retain()
	return d
}

func (e *entry) setCurrent(f *file, d *derivation) {
	if e.dir != "" && (!d.Stray || f.Remote) && !d.unsaved {
		// Nothing is synced, since a summary has a checksum. If this fails, the next start reads the file again.
		_ = os.MkdirAll(e.dir, 0o777)
		path := filepath.Join(e.dir, summaryName)
		if os.WriteFile(path+".tmp", []byte(d.encode()), 0o666) == nil {
			_ = os.Rename(path+".tmp", path)
		}
	}
	if replace(&e.current, d); d.next != nil || d.Saved != nil && d.complete() {
		replace(&e.base, d)
	}
}

// forget drops all that is known of that version of a remote file, and what the disk cache has of it.
func (e *entry) forget(ctx context.Context, f *file) error {
	if err := e.busy.Acquire(ctx, 1); err != nil {
		return err
	}
	defer e.busy.Release(1)
	if e.current == nil || e.current.Version != f.Listed[0].Version {
		return nil
	}
	replace(&e.current, nil)
	f.Memory.KeepLearnt("")
	if e.dir != "" {
		_ = os.Remove(filepath.Join(e.dir, summaryName)) // the directory may be read-only
	}
	return objstore.Evict(ctx, f.Files, f.Listed[0])
}

// replace makes *at a user of d, which may be nil.
func replace(at **derivation, d *derivation) {
	if d != nil {
		d.Retain()
	}
	if *at != nil {
		(*at).Release()
	}
	*at = d
}

// awaitsRepair reports whether e follows a file that a bad row may keep from being served. No shard
// uses e then, and without e each new row would cost a read of the whole file.
func (e *entry) awaitsRepair() bool {
	return e.base != nil && (e.current.Skipped > 0 || e.current.Failure != "") && e.current.Growing &&
		!slices.ContainsFunc(e.base.parts, func(p *part) bool { return p.temporary })
}

// drop leaves the current parts on disk for the next start.
func (e *entry) drop() {
	if e.current != nil {
		for _, p := range e.current.parts {
			p.keep.Store(true)
		}
	}
	replace(&e.current, nil)
	replace(&e.base, nil)
}

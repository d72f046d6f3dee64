package router

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/timesplice/timesplice/shardstore"
)

// fanOut is how many shards one request or one scan works on at once.
const fanOut = 8

// reconcile brings the dataset in line with its directory as it is now.
func (d *Dataset) reconcile() {
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
	d.reconcileLocked()
}

func (d *Dataset) reconcileLocked() {
	if d.closed {
		return
	}
	defer d.watchDirs()
	// The home comes first: opening it finishes a rewrite that a crash cut short.
	h, homeErr := d.findHome()
	changed := d.reloadSettings()
	found, badEdits, err := d.scan(h)
	if err == nil && homeErr != nil {
		found[homeDir] = d.lostHome(homeErr)
	} else {
		d.retryHomeUntil.Store(0)
	}
	changed = changed || h != d.home || !maps.Equal(found, d.entries)
	if err == nil {
		changed = d.noteEdits(badEdits) || changed
		d.logChanges(found)
		d.remember(found)
	}

	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	switch {
	case err != nil && h == d.home && d.current.Load().err == nil && outOfDescriptors(err):
		d.log.Warn("can't read the directory for now", "error", err)
	case err != nil:
		d.setHome(h)
		if !exists(d.dir) {
			d.show(failedView(errNoDataset(d.name)), everywhere())
		} else {
			d.fail(err)
		}
	case changed || d.current.Load().err != nil:
		before := d.current.Load()
		d.setHome(h)
		d.setEntries(found)
		d.census, d.upkeep.lateSeen = nil, false
		d.publish(layoutFootprints)
		d.logUnapplied(before)
	}
}

// scan returns an entry for each name, reusing those that haven't changed, and
// the faults of those that a bad edit has left as they were.
func (d *Dataset) scan(h *home) (found map[string]*entry, badEdits map[string]error, err error) {
	// An entry that goes away during a pass may have been renamed, or replaced by one
	// that the pass hasn't listed. Only the next pass can tell. A store in doubt also
	// needs another pass, once its siblings have made their choices, and so does an
	// unfilled directory, once they have shown that a copy is under way.
	for last, passes, again := d.entries, 0, true; again && passes < 4; passes++ {
		if found, badEdits, again, err = d.scanOnce(h, last); err == nil {
			again = d.choices.settle(found) || again
			again = d.noteCopies(last, found) || again
		}
		for name, e := range last {
			if e != found[name] && e != d.entries[name] {
				e.release()
			}
		}
		last = found
	}
	return found, badEdits, err
}

// scanOnce lists the directory once, and reports whether a name in that list has gone since.
func (d *Dataset) scanOnce(h *home, last map[string]*entry) (found map[string]*entry, badEdits map[string]error, vanished bool, _ error) {
	files, err := os.ReadDir(d.dir)
	if err == nil {
		err = d.ledger.load(d, h != nil && h.generation > 1)
	}
	if err != nil {
		return nil, nil, false, err
	}
	names := make(map[string]bool, len(files))
	for _, f := range files {
		names[f.Name()] = true
	}
	files = slices.DeleteFunc(files, func(f fs.DirEntry) bool {
		name := f.Name()
		return ignored(name) || name == settingsName || h.retiring(name) || d.router.sideFile(name, names)
	})
	files = d.findTargets(files)
	d.links = linksAmong(d.dir, files)
	entries, faults := make([]*entry, len(files)), make([]error, len(files))
	// A goroutine for each name would have to grow its stack each time.
	var workers sync.WaitGroup
	var taken atomic.Int64
	for range min(fanOut, len(files)) {
		workers.Go(func() {
			for i := int(taken.Add(1)) - 1; i < len(files); i = int(taken.Add(1)) - 1 {
				entries[i], faults[i] = d.examine(files[i], last[files[i].Name()], names)
			}
		})
	}
	workers.Wait()
	found, badEdits = make(map[string]*entry, len(entries)), map[string]error{}
	for i, e := range entries {
		if e != nil {
			found[e.name] = e
		}
		if faults[i] != nil {
			badEdits[e.name] = faults[i]
		}
	}
	return found, badEdits, len(found) < len(files), nil
}

// examine returns what the name is now, or nil if it is gone. After a bad edit
// it returns what the name was, and the fault.
func (d *Dataset) examine(file fs.DirEntry, old *entry, names map[string]bool) (_ *entry, badEdit error) {
	name := file.Name()
	path := filepath.Join(d.dir, name)
	stamp, err := d.stamp(file, names)
	unchanged := old != nil && err == nil && stamp == old.stamp && old.arriving == d.arrives(old) && !d.choices.outdated(name)
	if unchanged && old.settled() || old != nil && outOfDescriptors(err) {
		return old, nil
	}
	if err == nil {
		served := d.ledger.Shards[name]
		var shard shardstore.Shard
		if shard, err = d.openShard(d.ctx, path, stamp != served.Stamp); err == nil {
			e := d.newEntry(name, stamp, shard)
			if !file.IsDir() && !isDescriptor(name) {
				e.identifyFile(path)
			}
			d.introduce(e, served)
			return e, nil
		}
	}
	if !exists(path) {
		return nil, nil
	}
	if old.survives(err) && !d.targets[name].current { // a fault of the file that it names is no bad edit
		return old, err
	}
	e := d.failedEntry(name, stamp, err)
	if old != nil && old.err != nil && old.stamp == stamp && old.err.Error() == err.Error() && old.arriving == e.arriving {
		return old, nil
	}
	return e, nil
}

// introduce gives a new entry whose range is discovered its first one: what its
// store tells now, or else what it told before the restart.
func (d *Dataset) introduce(e *entry, before served) {
	switch e.shard.(type) {
	case shardstore.Group: // is left to the first read: its node may be loading, and waiting for us
	case shardstore.Live:
		if d.discover(d.ctx, e, true); e.discovered.Load() != nil {
			return
		}
	default:
		return
	}
	if known := before.info(); e.stamp == before.Stamp && !known.Range.Empty() {
		info := e.info
		info.Reach = known.Reach
		e.discovered.Store(&known.Range)
		e.latest.Store(&info)
	}
}

// lostHome stands for an active store that can't be opened. Its overlay may
// change any time, so every read stabs it.
func (d *Dataset) lostHome(err error) *entry {
	if old := d.entries[homeDir]; old != nil && old.err.Error() == err.Error() {
		return old
	}
	d.retryHomeUntil.Store(time.Now().Add(time.Minute).UnixNano())
	return &entry{name: homeDir, err: err, info: anyTime(homeDir)}
}

func outOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

func (d *Dataset) logChanges(found map[string]*entry) {
	first, junk := d.entries == nil, 0
	for name, e := range found {
		switch {
		case e == d.entries[name] || d.ctx.Err() != nil:
		case e.err == nil && isDescriptor(name) && d.entries[name] != nil:
			d.log.Info("descriptor reloaded", "name", name)
		case e.err == nil && !first:
			d.log.Info("shard found", "name", name, "range", e.info.Range.String())
		case e.err == nil:
		case !e.known():
			junk++
		case !e.arriving:
			d.log.Warn("entry unread: reads that it could change fail", "name", name, "error", e.err)
		case d.entries[name] == nil || !d.entries[name].arriving:
			d.log.Info("entry arriving", "name", name, "error", e.err)
		}
	}
	for name, e := range d.entries {
		if found[name] == nil && e.served() {
			d.log.Info("shard removed", "name", name)
		}
	}
	if junk > 0 {
		d.log.Debug("entries that are no shards", "count", junk)
	}
	if first {
		d.log.Info("dataset loaded", "entries", len(found))
	}
}

// watchDirs watches the directory, those that its links and descriptors lead through,
// and the rejected directories that changed last: a copy under way ends with an event
// inside it, not beside it.
func (d *Dataset) watchDirs() {
	if d.router.watcher == nil {
		return
	}
	type candidate struct {
		path    string
		changed time.Time
	}
	var waiting []candidate
	for name, e := range d.entries {
		if e.err == nil || name == homeDir {
			continue
		}
		path := filepath.Join(d.dir, name)
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			waiting = append(waiting, candidate{path, info.ModTime()})
		}
	}
	slices.SortFunc(waiting, func(a, b candidate) int {
		return cmp.Or(b.changed.Compare(a.changed), cmp.Compare(a.path, b.path))
	})
	dirs := []string{d.dir}
	for _, t := range d.targets {
		dirs = append(dirs, dirsOnTheWay(t.path)...)
	}
	for _, link := range d.links {
		dirs = append(dirs, dirsOnTheWay(link)...)
	}
	for _, c := range waiting[:min(len(waiting), 64)] {
		dirs = append(dirs, c.path)
		inner, _ := os.ReadDir(c.path)
		inner = slices.DeleteFunc(inner, func(f fs.DirEntry) bool { return !f.IsDir() })
		if len(inner) == 1 { // such as a block's chunks
			dirs = append(dirs, filepath.Join(c.path, inner[0].Name()))
		}
	}
	d.router.watcher.Watch(d.name, dirs...)
}

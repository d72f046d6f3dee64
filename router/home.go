package router

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// home is this node's side of a dataset between two rewrites.
type home struct {
	pin
	origin     string
	generation uint64
	lineage    []shardstore.Run
	floor      span.Time
	expired    span.Time
	chosen     []span.Range // ascending
	store      *store
	// retire is the shards that wait for their last reader. Guarded by scanMu.
	retire []string
}

// store is an active store, open for as long as a home uses it.
type store struct {
	pin
	*active.Store
	name string
	// obsolete is set when the state file names another store, or never came to
	// name this one: its last reader deletes it.
	obsolete atomic.Bool
}

func (h *home) owns(e *entry) bool { return h != nil && e.info.Origin == h.origin && e.remote == nil }

func (h *home) retiring(name string) bool { return h != nil && slices.Contains(h.retire, name) }

func (h *home) state() state {
	s := state{
		Format: format, Origin: h.origin, Generation: h.generation, Lineage: h.lineage, Store: h.store.name,
		Floor: instant(h.floor), Expired: instant(h.expired),
	}
	for _, r := range h.chosen {
		s.Chosen = append(s.Chosen, pack(r))
	}
	return s
}

func (d *Dataset) inHome(name string) string { return filepath.Join(d.dir, homeDir, name) }

// newStore takes over opened.
func (d *Dataset) newStore(name string, opened *active.Store) *store {
	opened.UseCache(d.router.native)
	s := &store{Store: opened, name: name}
	s.freeInBackground(&d.router.tasks, func() {
		d.closing.RLock()
		defer d.closing.RUnlock()
		err := opened.Close()
		if s.obsolete.Load() {
			// A backup may have been restored meanwhile, and have a store of this name.
			if now, readErr := readState(d.inHome(stateName)); readErr == nil && now.Store != name {
				err = d.router.disk.RemoveAll(d.inHome(name))
			}
		}
		if err != nil {
			d.log.Warn("can't close the active shard cleanly", "error", err)
		}
	})
	return s
}

// newHome takes over the caller's use of store.
func newHome(s state, store *store) *home {
	h := &home{origin: s.Origin, generation: s.Generation, lineage: s.Lineage, floor: span.Time(s.Floor), expired: span.Time(s.Expired), store: store}
	for _, r := range s.Chosen {
		h.chosen = append(h.chosen, unpack(r))
	}
	h.free = store.release
	return h
}

// findHome returns the home that is on disk now, or nil if there is none.
func (d *Dataset) findHome() (*home, error) {
	if d.home != nil && d.home.store.Current() {
		return d.home, nil
	}
	if !exists(d.inHome("")) {
		return nil, nil
	}
	s, err := readState(d.inHome(stateName))
	if err != nil {
		return nil, err
	}
	store, err := d.router.stores.Open(d.router.disk, d.inHome(s.Store))
	if err != nil {
		return nil, err
	}
	if err := d.recoverHome(s); err != nil {
		return nil, errors.Join(err, store.Close())
	}
	s.Lineage = beginRun(s.Lineage, s.Generation)
	h := newHome(s, d.newStore(s.Store, store))
	// What couldn't be deleted stays out of the dataset.
	h.retire = slices.DeleteFunc(s.Retire, func(name string) bool { return !isDir(filepath.Join(d.dir, name)) })
	return h, nil
}

// recoverHome finishes a rewrite that was committed, and clears away one that wasn't.
func (d *Dataset) recoverHome(s state) error {
	if err := d.moveOut(s.Publish); err != nil {
		return err
	}
	var err error
	for _, name := range s.Retire {
		err = errors.Join(err, d.remove(name))
	}
	files, listErr := os.ReadDir(d.inHome(""))
	err = errors.Join(err, listErr, d.closeRetirement())
	for _, f := range files {
		if f.Name() != stateName && f.Name() != s.Store {
			err = errors.Join(err, d.router.disk.RemoveAll(d.inHome(f.Name())))
		}
	}
	if err != nil && !durable.ReadOnly(err) { // what is left over changes no answer
		d.log.Warn("can't clear away what a rewrite left", "error", err)
	}
	return nil
}

// moveOut moves new shards from the home into the dataset, unless they are there.
func (d *Dataset) moveOut(names []string) error {
	inside, err := os.ReadDir(d.inHome(""))
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, found := slices.BinarySearchFunc(inside, name, func(f fs.DirEntry, name string) int { return strings.Compare(f.Name(), name) })
		return !found
	})
	if len(names) == 0 {
		return nil
	}
	for _, name := range names {
		if err := d.router.disk.Rename(d.inHome(name), filepath.Join(d.dir, name)); err != nil {
			return err
		}
	}
	return errors.Join(d.router.disk.SyncDir(d.dir), d.router.disk.SyncDir(d.inHome("")))
}

// remove deletes a shard, so that it is never seen half gone.
func (d *Dataset) remove(name string) error {
	if err := d.router.disk.Rename(filepath.Join(d.dir, name), d.inHome(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.router.disk.RemoveAll(d.inHome(name))
}

// discard deletes a retired shard that has no readers left. If it fails, the
// state file still lists the shard, and the next start tries again.
func (d *Dataset) discard(name string) {
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
	if s, err := readState(d.inHome(stateName)); err != nil || !slices.Contains(s.Retire, name) {
		return // the directory has been replaced meanwhile
	}
	err := d.remove(name)
	if err == nil {
		if h := d.home; h != nil {
			h.retire = slices.DeleteFunc(h.retire, func(n string) bool { return n == name })
		}
		err = d.closeRetirement()
	}
	if err != nil {
		d.log.Warn("can't delete a replaced shard", "name", name, "error", err)
	}
}

// closeRetirement clears the list of shards to delete once all are gone, so that
// one which is put back from a backup is left alone.
func (d *Dataset) closeRetirement() error {
	s, err := readState(d.inHome(stateName))
	present := func(name string) bool { return isDir(filepath.Join(d.dir, name)) }
	if err != nil || len(s.Retire) == 0 || slices.ContainsFunc(s.Retire, present) {
		return err
	}
	if err := d.router.disk.SyncDir(d.dir); err != nil {
		return err
	}
	s.Retire = nil
	return writeState(d.router.disk, d.inHome(stateName), s)
}

// needHome gives the dataset an origin and an active shard unless it has them.
func (d *Dataset) needHome() error {
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
	if d.home != nil && d.home.store.Current() && d.current.Load().err == nil {
		return nil
	}
	if !exists(d.inHome("")) && !d.closed {
		d.reconcileLocked()
		if v := d.current.Load(); v.err == nil && v.holds == holdsMetrics {
			return classed.Errorf(ErrConflict, "dataset %q holds metrics, which are only read", d.name)
		}
		if err := d.createHome(); err != nil {
			return fmt.Errorf("can't make the active shard of dataset %q: %w", d.name, err)
		}
	}
	d.reconcileLocked()
	if lost := d.entries[homeDir]; lost != nil {
		return lost.blame(lost.err)
	}
	return d.current.Load().err
}

// createHome builds under another name, so that a home which exists is whole.
func (d *Dataset) createHome() error {
	disk, dir := d.router.disk, d.inHome("")
	temp := dir + ".tmp"
	defer disk.RemoveAll(temp) //nolint:errcheck // the next try removes it
	if err := errors.Join(disk.RemoveAll(temp), disk.Mkdir(temp)); err != nil {
		return err
	}
	s := state{Format: format, Origin: randomID(), Generation: 1, Store: newStoreName(), Floor: instant(span.Min), Expired: instant(span.Min)}
	store, err := d.router.stores.Create(disk, filepath.Join(temp, s.Store), span.Min)
	if err != nil {
		return err
	}
	if err := errors.Join(store.Close(), writeState(disk, filepath.Join(temp, stateName), s)); err != nil {
		return err
	}
	if err := disk.Rename(temp, dir); err != nil {
		return err
	}
	return disk.SyncDir(filepath.Dir(dir))
}

func newStoreName() string { return "store-" + randomID() }

func randomID() string {
	var id [8]byte
	rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

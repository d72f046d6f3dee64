package router

import (
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/durable"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

const (
	// homeDir holds what this node writes, but for its sealed shards. The dot
	// keeps "cp -r a/* b" from taking it along.
	homeDir   = ".active"
	stateName = "state.json"
	// format is the version of the state file, the active store and the ledger.
	format = 1
)

// state is the content of the state file. Replacing that file commits a rewrite.
type state struct {
	Format     int    `json:"format"`
	Origin     string `json:"origin"`
	Generation uint64 `json:"generation"` // of the next shard
	Store      string `json:"store"`      // the active store's directory
	// Floor is the earliest time that a shard of this origin has ever covered.
	// From there on they leave no gap, so a gap is a shard that was removed.
	Floor   int64    `json:"floor"`
	Publish []string `json:"publish,omitempty"` // new shards to move out of the home
	Retire  []string `json:"retire,omitempty"`  // replaced shards to delete
}

// home is this node's side of a dataset between two rewrites.
type home struct {
	pin
	origin     string
	generation uint64
	floor      span.Time
	storeName  string
	store      *active.Store
	// retire is the shards that wait for their last reader. Guarded by scanMu.
	retire []string
	// obsolete is set when the state file names another store, or never came to
	// name this one: its last reader deletes it.
	obsolete atomic.Bool
}

func (h *home) owns(e *entry) bool { return h != nil && e.info.Origin == h.origin }

func (h *home) retiring(name string) bool { return h != nil && slices.Contains(h.retire, name) }

func (h *home) state() state {
	return state{format, h.origin, h.generation, h.storeName, int64(h.floor), nil, h.retire}
}

func (d *Dataset) inHome(name string) string { return filepath.Join(d.dir, homeDir, name) }

// newHome takes over store.
func (d *Dataset) newHome(s state, store *active.Store) *home {
	h := &home{origin: s.Origin, generation: s.Generation, floor: span.Time(s.Floor), storeName: s.Store, store: store}
	h.freeInBackground(&d.router.tasks, func() {
		err := store.Close()
		if h.obsolete.Load() {
			err = os.RemoveAll(d.inHome(h.storeName))
		}
		if err != nil {
			d.log.Warn("can't close the active shard cleanly", "error", err)
		}
	})
	return h
}

// findHome returns the home that is on disk now, or nil if there is none.
func (d *Dataset) findHome() (*home, error) {
	if d.home != nil && d.home.store.InPlace() {
		return d.home, nil
	}
	if _, err := os.Lstat(d.inHome("")); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	s, err := readState(d.inHome(stateName))
	if err != nil {
		return nil, err
	}
	store, err := active.Open(d.inHome(s.Store))
	if err != nil {
		return nil, err
	}
	if err := d.recoverHome(s); err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return d.newHome(s, store), nil
}

// recoverHome finishes a rewrite that was committed, and clears away one that wasn't.
func (d *Dataset) recoverHome(s state) error {
	if err := d.moveOut(s.Publish); err != nil {
		return err
	}
	for _, name := range s.Retire {
		if err := d.remove(name); err != nil {
			return err
		}
	}
	if err := d.closeRetirement(); err != nil {
		return err
	}
	files, err := os.ReadDir(d.inHome(""))
	for _, f := range files {
		if f.Name() != stateName && f.Name() != s.Store {
			err = errors.Join(err, os.RemoveAll(d.inHome(f.Name())))
		}
	}
	return err
}

// moveOut moves new shards from the home into the dataset, unless they are there.
func (d *Dataset) moveOut(names []string) error {
	if len(names) == 0 {
		return nil
	}
	for _, name := range names {
		if err := os.Rename(d.inHome(name), filepath.Join(d.dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return errors.Join(durable.SyncDir(d.dir), durable.SyncDir(d.inHome("")))
}

// remove deletes a shard, so that it is never seen half gone.
func (d *Dataset) remove(name string) error {
	if err := os.Rename(filepath.Join(d.dir, name), d.inHome(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return os.RemoveAll(d.inHome(name))
}

// discard deletes a retired shard that has no readers left. If it fails, the
// state file still lists the shard, and the next start tries again.
func (d *Dataset) discard(name string) {
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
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
	if err := durable.SyncDir(d.dir); err != nil {
		return err
	}
	s.Retire = nil
	return writeState(d.inHome(stateName), s)
}

// needHome gives the dataset an origin and an active shard unless it has them.
func (d *Dataset) needHome() error {
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
	if d.home != nil && d.home.store.InPlace() && d.current.Load().err == nil {
		return nil
	}
	if _, err := os.Lstat(d.inHome("")); errors.Is(err, fs.ErrNotExist) && !d.closed {
		if d.reconcileLocked(); d.holds == holdsMetrics {
			return errorf(ErrConflict, "dataset %q holds metrics, which are only read", d.name)
		}
		if err := createHome(d.inHome("")); err != nil {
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
func createHome(dir string) error {
	temp := dir + ".tmp"
	defer os.RemoveAll(temp) //nolint:errcheck // the next try removes it
	if err := errors.Join(os.RemoveAll(temp), os.Mkdir(temp, 0o777)); err != nil {
		return err
	}
	s := state{Format: format, Origin: randomID(), Generation: 1, Store: newStoreName(), Floor: int64(span.Min)}
	store, err := active.Create(filepath.Join(temp, s.Store), span.Min)
	if err != nil {
		return err
	}
	if err := errors.Join(store.Close(), writeState(filepath.Join(temp, stateName), s)); err != nil {
		return err
	}
	if err := os.Rename(temp, dir); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(dir))
}

func readState(path string) (state, error) {
	var s state
	data, err := os.ReadFile(path)
	if err != nil {
		return s, err
	}
	err = json.Unmarshal(data, &s)
	if s.Format > format {
		return s, fmt.Errorf("it has format version %d, and this timesplice reads up to %d", s.Format, format)
	}
	notPlain := func(name string) bool { return CheckName(name) != nil }
	if err != nil || s.Format < 1 || s.Origin == "" || slices.ContainsFunc(slices.Concat(s.Publish, s.Retire, []string{s.Store}), notPlain) {
		return s, fmt.Errorf("%w: %s makes no sense", shardstore.ErrDamaged, stateName)
	}
	return s, nil
}

func writeState(path string, s state) error {
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append(data, '\n'))
}

func newStoreName() string { return "store-" + randomID() }

func randomID() string {
	var id [8]byte
	rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

func readOnly(err error) bool {
	return errors.Is(err, syscall.EROFS) || errors.Is(err, fs.ErrPermission)
}

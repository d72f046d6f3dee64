package router

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
)

const ledgerName = ".served.json"

// ledger remembers on disk each shard that has been served, so that one which
// can no longer be read fails the reads of its time and doesn't just vanish.
// It also keeps the stores' [choices].
type ledger struct {
	Format int               `json:"format"`
	Shards map[string]served `json:"shards"` // by name
	// Choices are by name too. The first release kept none, and passes over them.
	Choices map[string]shardstore.Choice `json:"choices"`
	// Learnt is what spares a kind reading an unchanged entry again. The first release passes over it too.
	Learnt map[string]string `json:"learnt,omitempty"`

	loaded  bool
	damaged bool // the file made no sense, and hasn't been replaced yet
	unsaved bool
}

// served is what the catalog needs to know of a shard. Times are microseconds.
type served struct {
	ID         string     `json:"id"`
	Kind       string     `json:"kind"`
	Metrics    bool       `json:"metrics,omitzero"`
	Origin     string     `json:"origin"`
	Generation uint64     `json:"generation"`
	Range      [2]instant `json:"range"`
	Reach      [2]instant `json:"reach"`
	Stamp      string     `json:"stamp"` // of its files when they were verified
}

// ledgerJSON lets a name that isn't UTF-8 spoil only its own entry. The ledger is
// read at each start, for which encoding/json would take twice as long.
func ledgerJSON() json.Options {
	return json.JoinOptions(json.Deterministic(true), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
}

func servedAs(e *entry) served {
	s := served{e.info.ID, e.info.Kind, e.info.Metrics, e.info.Origin, e.info.Generation, pack(e.envelope()), pack(e.described().Reach), ""}
	if e.err == nil {
		s.Stamp = e.stamp
	}
	return s
}

func (s served) info() shardstore.Info {
	return shardstore.Info{ID: s.ID, Kind: s.Kind, Metrics: s.Metrics, Origin: s.Origin, Generation: s.Generation, Range: unpack(s.Range), Reach: unpack(s.Reach)}
}

// ledgerPaths returns where the ledger may be, in order of preference. It lies
// in the dataset's directory, so that a copy keeps it, unless that is read-only,
// or a link to somebody else's directory.
func (d *Dataset) ledgerPaths() []string {
	inside, outside := filepath.Join(d.dir, ledgerName), filepath.Join(d.router.dir, ".served", d.name)
	if info, err := os.Lstat(d.dir); err == nil && info.Mode()&fs.ModeSymlink != 0 && !isDir(filepath.Join(d.dir, homeDir)) {
		return []string{outside}
	}
	return []string{inside, outside}
}

// load reads the ledger, the first time that it is called. If one is expected, its
// absence is damage.
func (l *ledger) load(d *Dataset, expected bool) error {
	if l.loaded {
		return nil
	}
	for _, path := range d.ledgerPaths() {
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		if err := json.Unmarshal(data, l, ledgerJSON()); err != nil || l.Format != format {
			d.log.Error("the list of served shards is damaged: any entry that can't be read now counts as lost, and tables and columns are chosen afresh", "path", path)
			l.damaged, l.unsaved = true, true
		}
	}
	l.loaded, l.damaged = true, l.damaged || expected && l.Format == 0
	d.loadChoices()
	return nil
}

// remember makes entries the ledger's content. A failure only costs the memory
// of it across a restart, so it is logged, and tried again at the next scan.
func (d *Dataset) remember(entries map[string]*entry) {
	l, shards := &d.ledger, make(map[string]served, len(entries))
	for name, e := range entries {
		if e.served() {
			shards[name] = servedAs(e)
		}
	}
	choices, learnt := d.choices.kept()
	changed := !maps.Equal(shards, l.Shards) || !maps.Equal(choices, l.Choices) || !maps.Equal(learnt, l.Learnt)
	if !changed && !l.unsaved || d.ctx.Err() != nil {
		return
	}
	l.Format, l.Shards, l.Choices, l.Learnt, l.damaged = format, shards, choices, learnt, false
	err := l.save(d.router.disk, d.ledgerPaths())
	if l.unsaved = err != nil; l.unsaved && changed && !d.router.opts.ReadOnly {
		d.log.Warn("can't record which shards are served", "error", err)
	}
}

func (l *ledger) save(disk durable.Disk, paths []string) error {
	data, err := json.Marshal(l, ledgerJSON())
	if err != nil {
		return err
	}
	outside := paths[len(paths)-1]
	if len(paths) > 1 {
		if err = disk.Replace(paths[0], data); err == nil {
			return disk.RemoveAll(outside)
		} else if !durable.ReadOnly(err) {
			return err
		}
	}
	if err := disk.Mkdir(filepath.Dir(outside)); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return disk.Replace(outside, data)
}

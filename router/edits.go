package router

import (
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
)

// errBadEdit begins the reason of a file that people edit, and that has gone bad
// while it was being served.
var errBadEdit = errors.New("the last good version stays in force")

func isDescriptor(name string) bool { return strings.HasSuffix(name, ".shard.yaml") }

// survives reports whether e stays although opening its file anew has failed with
// err. A store that refuses is no fault of the edit, which may well have moved it.
func (e *entry) survives(err error) bool {
	return e != nil && e.shard != nil && isDescriptor(e.name) && !errors.Is(err, shardstore.ErrRemote)
}

// noteEdits takes in the files that are bad now, and reports whether those differ
// from the last scan's. It needs scanMu.
func (d *Dataset) noteEdits(faults map[string]error) bool {
	if d.settings.good && d.settings.err != nil {
		faults[settingsName] = d.settings.err
	}
	edits := make(map[string]*entry, len(faults))
	for name, err := range faults {
		e := &entry{name: name, err: fmt.Errorf("%w: %w", errBadEdit, err)}
		if old := d.badEdits[name]; old != nil && old.err.Error() == e.err.Error() {
			e = old
		} else {
			d.log.Warn("bad edit: "+errBadEdit.Error(), "name", name, "error", err)
		}
		edits[name] = e
	}
	changed := !maps.Equal(edits, d.badEdits)
	d.badEdits = edits
	return changed
}

// logUnapplied warns of settings that have come to do nothing for some shards.
func (d *Dataset) logUnapplied(before *view) {
	if now := d.current.Load(); now.err == nil && (before.err != nil || before.unappliedSettings() == nil) {
		for _, note := range now.unappliedSettings() {
			d.log.Warn(note)
		}
	}
}

// reloadSettings reads dataset.yaml, and reports whether anything has changed.
func (d *Dataset) reloadSettings() bool {
	changed := d.settings.reload(d.dir, d.router.opts.Kinds)
	switch {
	case !changed:
	case !d.settings.good:
		d.log.Error("bad settings: reads and writes fail until they are mended", "name", settingsName, "error", d.settings.err)
	case d.settings.err == nil && d.entries != nil:
		d.log.Info("settings reloaded", "name", settingsName)
	}
	return changed
}

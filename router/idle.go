package router

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// The timers ask these questions of every dataset, so they must cost next to nothing.

// idlePeriod says that a dataset has no upkeep to do before a time, while it has that view.
type idlePeriod struct {
	view  *view
	until span.Time
}

func (d *Dataset) needsTick(now span.Time) bool {
	l := d.idlePeriod.Load()
	return l == nil || l.view != d.current.Load() || now >= l.until
}

func (d *Dataset) needsRefresh(span.Time) bool {
	v := d.current.Load()
	return v.err == nil && len(v.live)+len(v.rosters) > 0
}

// nextDue returns a time before which [Dataset.due] would find nothing in v, which
// it has just looked at. It needs writeMu.
func (d *Dataset) nextDue(v *view) span.Time {
	if d.upkeep.running || time.Now().UnixNano() < d.retryHomeUntil.Load() {
		return span.Min
	}
	if v.err != nil || v.home == nil {
		return span.Max
	}
	late, _ := v.head.Overlay()
	if v.settings.Compaction && (late > 0 && !d.upkeep.lateSeen || len(v.tinyRuns(int64(d.router.opts.ShardRecords))) > 0) {
		return span.Min
	}
	next, now := v.earliestAgeCut(), span.FromTime(d.router.opts.Now())
	if next <= now {
		// A read that fails finds no cut either, so this is asked again.
		next = min(v.ageCut(d.ctx, v.activeStart()), now+span.Time(time.Minute.Microseconds()))
	}
	if age, oldest := span.Time(v.settings.Retention.Age), v.own[0]; age > 0 && oldest.role != activeShard {
		next = min(next, oldest.info.Range.End+age)
	}
	return next
}

// earliestAgeCut is a lower bound on the active shard's [view.ageCut] that doesn't open its store.
func (v *view) earliestAgeCut() span.Time {
	info, age := v.head.Info(), span.Time(v.settings.Rollover.Age)
	if age <= 0 || info.Records == 0 {
		return span.Max
	}
	return max(info.Reach.Start, info.Range.Start) + age
}

// unchanged reports whether a scan would find nothing new in a dataset that has only
// its active store. It is false for any other.
func (r *Router) unchanged(name string) bool {
	d := r.loaded(name)
	if d == nil || !d.scanMu.TryLock() {
		return false
	}
	defer d.scanMu.Unlock()
	if d.home == nil || len(d.entries) > 0 || d.settings.err != nil || d.ledger.unsaved || d.current.Load().err != nil {
		return false
	}
	if !d.bare.confirm(d.dir) {
		return false
	}
	var settings []byte
	var err error
	if d.bare.hasSettings {
		settings, err = os.ReadFile(filepath.Join(d.dir, settingsName))
	}
	return err == nil && bytes.Equal(settings, d.settings.text) && d.home.store.Current()
}

// bareDir remembers that a directory has no entries but its settings.
type bareDir struct {
	info        fs.FileInfo
	since       time.Time // when info was first seen
	hasSettings bool
	// certain is set by a listing so long after since that any later change must give
	// the directory another time, however coarse the file system's clock is.
	certain bool
}

// confirm reports whether the directory is bare. It lists it only if it may have changed.
func (b *bareDir) confirm(dir string) bool {
	info, err := os.Stat(dir)
	if err != nil {
		return false
	}
	if !os.SameFile(info, b.info) || !info.ModTime().Equal(b.info.ModTime()) {
		*b = bareDir{info: info, since: time.Now()}
	} else if b.certain {
		return true
	}
	late := time.Since(b.since) > 2*time.Second
	files, err := os.ReadDir(dir)
	b.hasSettings = slices.ContainsFunc(files, func(f fs.DirEntry) bool { return f.Name() == settingsName })
	bare := err == nil && !slices.ContainsFunc(files, func(f fs.DirEntry) bool { return f.Name() != settingsName && !ignored(f.Name()) })
	b.certain = bare && late
	return bare
}

package write

import (
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/settings"
)

// longestArchivePause bounds the pause after a failure, which doubles with each one.
const longestArchivePause = 5 * time.Minute

// archiveSchedule decides when the next pass begins. The write lock guards it.
type archiveSchedule struct {
	running bool
	// What the last pass began with, and when another is due even if that is unchanged.
	layout  *layout.Layout
	setting settings.Archive
	next    span.Time
	pause   time.Duration // zero unless that pass failed
}

// due returns when a pass should begin.
func (s *archiveSchedule) due(v view) span.Time {
	switch {
	case s.running:
		return span.Min
	case v.Err != nil || v.Local == nil || v.Settings.Archive.URL == "":
		return span.Max
	case v.Settings.Archive != s.setting || v.Layout != s.layout && s.pause == 0:
		return span.Min
	}
	return s.next
}

// startArchiving begins a pass in the background if one is due. It needs the write lock.
func (w *Writer) startArchiving(v view) {
	s := &w.archiveSchedule
	if s.running || s.due(v) > w.now() || w.dataset.Ctx.Err() != nil {
		return
	}
	s.running, s.layout, s.setting = true, v.Layout, v.Settings.Archive
	w.dataset.Tasks.Go(func() {
		a, err := w.archive(w.dataset.Ctx, ArchiveOptions{})
		w.mu.Lock()
		defer w.mu.Unlock()
		if s.running = false; err == nil || w.dataset.Ctx.Err() != nil {
			s.next, s.pause = a.next, 0
			return
		}
		s.pause = min(max(2*s.pause, w.config.CompactAfter), longestArchivePause)
		s.next = w.now() + span.Time(s.pause.Microseconds())
		w.Counts.ArchiveFailures.Add(1)
		w.dataset.Log.Error("archiving failed, and will be tried again", "error", err, "in", s.pause)
	})
}

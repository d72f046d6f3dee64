package write

import (
	"sync"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
)

const (
	growthWindow = 10 * time.Minute
	growthStep   = 10 * time.Second
)

// Forecast tells how near the active shard is to rolling over.
type Forecast struct {
	Limit     int64     // the records at which it does, given their present size
	Fill      float64   // its records as a share of Limit
	PerSecond float64   // its growth in records, over the last ten minutes
	RollsAt   span.Time // at that rate, or by age if that is sooner; [span.Max] if unknown
	// CutAt is the calendar bound at which the sealed shard will then end. It is nil without an
	// alignment, or if unknown.
	CutAt *span.Time
}

// Forecast returns the forecast for the active shard of a view.
func (w *Writer) Forecast(of *layout.View) *Forecast {
	v := view{of}
	clock, records, g := w.dataset.Now(), v.Active.Info().Records, v.grid()
	now, cut := span.FromTime(clock), v.ageCut(w.dataset.Ctx, v.activeStart())
	f := &Forecast{Limit: int64(w.limit(v)), PerSecond: w.growth.perSecond(clock), RollsAt: cut}
	f.Fill = float64(records) / float64(f.Limit)
	full := span.Max
	const century = 100 * 365 * 24 * 3600
	if seconds := float64(f.Limit-records) / f.PerSecond; f.PerSecond > 0 && seconds < century {
		full = now + span.Time(max(0, seconds)*1e6)
	} else if records > f.Limit && g.Unit != "" {
		full = now
	}
	if g.Unit == "" {
		f.RollsAt = max(min(f.RollsAt, full), now)
		return f
	}

	// A full shard is cut where the period that fills it began. If that is its first period, it waits for the end.
	if firstBound := g.Next(v.firstStart(w.dataset.Ctx, v.activeStart())); max(full, firstBound) < f.RollsAt {
		f.RollsAt, cut = max(full, firstBound), max(g.Floor(full), firstBound)
		if backfill := v.Active.Starts().End < now-span.Time(growthWindow.Microseconds()); backfill && firstBound <= now {
			cut = span.Max // the records' times don't follow the clock
		}
	}
	if f.RollsAt = max(f.RollsAt, now); cut != span.Max {
		f.CutAt = &cut
	}
	return f
}

// growth is how many records recent writes have added to the active shard.
type growth struct {
	mu    sync.Mutex
	steps []growthSample
}

type growthSample struct {
	from    time.Time
	records int64
}

func (g *growth) add(now time.Time, records int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.trim(now)
	if len(g.steps) == 0 || now.Sub(g.steps[len(g.steps)-1].from) >= growthStep {
		g.steps = append(g.steps, growthSample{from: now})
	}
	g.steps[len(g.steps)-1].records += records
}

func (g *growth) trim(now time.Time) {
	for len(g.steps) > 0 && now.Sub(g.steps[0].from) > growthWindow {
		g.steps = g.steps[1:]
	}
}

func (g *growth) perSecond(now time.Time) float64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.trim(now)
	if len(g.steps) == 0 {
		return 0
	}
	var records int64
	for _, step := range g.steps {
		records += step.records
	}
	return float64(max(0, records)) / max(1, now.Sub(g.steps[0].from).Seconds())
}

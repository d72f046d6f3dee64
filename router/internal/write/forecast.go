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
}

// Forecast returns the forecast for the active shard of a view.
func (w *Writer) Forecast(of *layout.View) *Forecast {
	v := view{of}
	now, records := w.dataset.Now(), v.Active.Info().Records
	f := &Forecast{Limit: int64(w.limit(v)), PerSecond: w.growth.perSecond(now), RollsAt: v.ageCut(w.dataset.Ctx, v.activeStart())}
	f.Fill = float64(records) / float64(f.Limit)
	const century = 100 * 365 * 24 * 3600
	if seconds := float64(f.Limit-records) / f.PerSecond; f.PerSecond > 0 && seconds < century {
		f.RollsAt = min(f.RollsAt, span.FromTime(now)+span.Time(seconds*1e6))
	}
	f.RollsAt = max(f.RollsAt, span.FromTime(now))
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

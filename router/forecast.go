package router

import (
	"sync"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	growthWindow = 10 * time.Minute
	growthStep   = 10 * time.Second
)

// growth is how many records writes have added to the active shard of late.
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

func (d *Dataset) forecast(v *view) *Forecast {
	now, records := d.router.opts.Now(), v.head.Info().Records
	f := &Forecast{Limit: int64(d.limit(v)), PerSecond: d.growth.perSecond(now), RollsAt: v.ageCut(d.ctx, v.activeStart())}
	f.Fill = float64(records) / float64(f.Limit)
	const century = 100 * 365 * 24 * 3600
	if seconds := float64(f.Limit-records) / f.PerSecond; f.PerSecond > 0 && seconds < century {
		f.RollsAt = min(f.RollsAt, span.FromTime(now)+span.Time(seconds*1e6))
	}
	f.RollsAt = max(f.RollsAt, span.FromTime(now))
	return f
}

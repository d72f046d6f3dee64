package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
)

// createMetrics writes a block for each of the last three days into dataset, and
// one for the day ahead, so that dashboards keep showing data while the demo runs.
func createMetrics(ctx context.Context, dataset string, now time.Time) error {
	origin := now.Truncate(time.Minute).Add(-3 * day)
	for start := origin; start.Before(now.Add(day / 2)); start = start.Add(day) {
		if err := writeDay(ctx, dataset, origin, start); err != nil {
			return fmt.Errorf("making the demo metrics: %w", err)
		}
	}
	return nil
}

// writeDay writes one block, with a sample a minute of gauges and of counters that began at origin.
func writeDay(ctx context.Context, dataset string, origin, start time.Time) (err error) {
	w, err := tsdb.NewBlockWriter(slog.New(slog.DiscardHandler), dataset, 2*day.Milliseconds())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, w.Close()) }()
	samples := w.Appender(ctx)
	for i, t := range towns() {
		rentals := labels.FromStrings("__name__", "bike_rentals_total", "town", t.name)
		free := labels.FromStrings("__name__", "bikes_free", "town", t.name)
		perDay := float64(t.rentals) / (t.history.Hours() / 24)
		for at := start; at.Before(start.Add(day)); at = at.Add(time.Minute) {
			// Demand swings once a day, and the counter is its integral.
			days := at.Sub(origin).Hours() / 24
			angle := 2*math.Pi*days + float64(i)
			_, err1 := samples.Append(0, rentals, at.UnixMilli(), math.Floor(perDay*(days+0.8*(1-math.Cos(angle))/(2*math.Pi))))
			_, err2 := samples.Append(0, free, at.UnixMilli(), math.Round(perDay/10*(1-0.6*math.Sin(angle))))
			if err := errors.Join(err1, err2); err != nil {
				return errors.Join(err, samples.Rollback())
			}
		}
	}
	if err := samples.Commit(); err != nil {
		return err
	}
	_, err = w.Flush(ctx)
	return err
}

// Package demo makes synthetic datasets to try timesplice on: a month of bike
// rentals in three invented towns, and a few days of their metrics.
//
// Each town is imported into a data directory of its own. The other towns' sealed
// shards are then moved into the first town's dataset, as if copied between machines.
// So the dataset has three origins whose shards overlap, and it writes one of them.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// Guide suggests requests for the datasets to the server at url.
func Guide(url string) string {
	if !sql.Built {
		return fmt.Sprintf(guide, url, "There is no SQL: "+sql.ErrNotBuilt.Error()+".")
	}
	return fmt.Sprintf(guide, url, fmt.Sprintf(sqlGuide, url))
}

const sqlGuide = `It is also a table in SQL:

  %[1]s/v1/sql?q=SELECT+town,count(*),avg(minutes)+FROM+demo+GROUP+BY+town
  timesplice sql --server %[1]s 'SELECT station, count(*) FROM demo WHERE start > now() - INTERVAL 1 DAY GROUP BY 1'`

const guide = `
The dataset "demo" holds synthetic bike rentals from three origins. Try:

  %[1]s/v1/datasets/demo/shards
  %[1]s/v1/datasets/demo/records?at=now-1h&limit=5
  %[1]s/v1/datasets/demo/count?from=now-7d&where=town=birchport
  %[1]s/v1/datasets/demo/route?from=now-8d&to=now-7d
  %[1]s/v1/datasets/demo/buckets

%[2]s

The dataset "metrics" holds synthetic Prometheus blocks. Point Grafana at this server, or try:

  %[1]s/api/v1/query?query=increase(bike_rentals_total%%5B2d%%5D)
  %[1]s/v1/datasets/metrics/shards

To see a file of your own in this console, import it through this server:

  timesplice import --server %[1]s mine FILE.csv

Without --server, import writes to ./data, which "timesplice serve" shows.
Ctrl-C stops the server. Unless --data was given, that deletes all its data, yours too.
`

const (
	rentalsDataset = "demo"
	metricsDataset = "metrics"
	day            = 24 * time.Hour
)

type town struct {
	name    string
	history time.Duration // how long before now its rentals begin
	rentals int
	shards  int
}

func towns() []town {
	return []town{
		{"alderby", 30 * day, 30_000, 5},
		{"birchport", 21 * day, 14_000, 4},
		{"cedarwick", 9 * day, 6_000, 3},
	}
}

// Create makes the datasets in the data directory dir, with rentals up to now.
// A dataset that already exists is left unchanged.
func Create(ctx context.Context, dir string, now time.Time) error {
	err := create(dir, rentalsDataset, func(scratch, dataset string) error {
		for i, t := range towns() {
			if err := t.addTo(ctx, filepath.Join(scratch, t.name), dataset, i == 0, now); err != nil {
				return fmt.Errorf("making the demo data of %s: %w", t.name, err)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return create(dir, metricsDataset, func(_, dataset string) error { return createMetrics(ctx, dataset, now) })
}

// create calls fill to build a dataset in a scratch directory, and then moves the dataset into dir.
func create(dir, name string, fill func(scratch, dataset string) error) (err error) {
	target := filepath.Join(dir, name)
	if _, err := os.Lstat(target); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// The scratch directory is inside dir, so that the move is a rename. The dot hides it from a router.
	scratch, err := os.MkdirTemp(dir, ".demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()

	dataset := filepath.Join(scratch, name)
	if err := os.Mkdir(dataset, 0o755); err != nil {
		return err
	}
	if err := fill(scratch, dataset); err != nil {
		return err
	}
	return os.Rename(dataset, target)
}

// addTo imports the town into the data directory scratch, and moves its sealed shards to
// dataset. If the town owns the dataset, its active store is copied too.
func (t town) addTo(ctx context.Context, scratch, dataset string, owns bool, now time.Time) error {
	r, err := router.Open(scratch, router.Options{})
	if err != nil {
		return err
	}
	outcome, err := r.Import(ctx, rentalsDataset, t.records(now), router.ImportOptions{Shards: t.shards})
	if err = errors.Join(err, r.Close()); err != nil {
		return err
	}
	if owns {
		return os.CopyFS(dataset, os.DirFS(filepath.Join(scratch, rentalsDataset)))
	}
	for _, name := range outcome.Shards {
		if err := os.Rename(filepath.Join(scratch, rentalsDataset, name), filepath.Join(dataset, t.name+"-"+name)); err != nil {
			return err
		}
	}
	return nil
}

// records yields the same rentals each time, in key order. A few last for days,
// and so cross shards; those that haven't ended by now are open-ended.
func (t town) records(now time.Time) iter.Seq[*shardstore.Record] {
	stations := []string{"Harbour", "Market", "Old Mill", "Park", "Station", "University"}
	step := t.history / time.Duration(t.rentals)
	return func(yield func(*shardstore.Record) bool) {
		rng := rand.New(rand.NewPCG(uint64(t.rentals), 0))
		for i := range t.rentals {
			even := now.Add(-t.history + step*time.Duration(i) + time.Duration(rng.Int64N(int64(step))))
			start := even.Add(dailyShift(even) - dailyShift(now)).Truncate(time.Second)
			minutes := 3 + int(rng.ExpFloat64()*15)
			if rng.IntN(500) == 0 {
				minutes *= 200
			}
			rec := shardstore.Record{
				ID: fmt.Sprintf("%s-%05d", t.name, i), Start: span.FromTime(start), End: span.Max,
				Fields: []shardstore.Field{
					{Name: "town", Value: t.name},
					{Name: "station", Value: stations[rng.IntN(len(stations))]},
				},
			}
			if end := start.Add(time.Duration(minutes) * time.Minute); end.Before(now) {
				rec.End = span.FromTime(end)
				rec.Fields = append(rec.Fields, shardstore.Field{Name: "minutes", Value: strconv.Itoa(minutes), Type: shardstore.JSON})
			}
			if !yield(&rec) {
				return
			}
		}
	}
}

// dailyShift returns an offset that concentrates evenly spread times in one part of each day,
// without changing their order.
func dailyShift(t time.Time) time.Duration {
	return time.Duration(2.5 * float64(time.Hour) * math.Sin(2*math.Pi*float64(t.UnixNano()%int64(day))/float64(day)))
}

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

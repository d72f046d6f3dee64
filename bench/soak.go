package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	soakWriters  = 4
	soakReadings = 30
)

// gauge is a resource of the server that must not keep growing.
type gauge struct {
	name string
	unit unit
	read func(*server) (float64, error)
}

func gauges() []gauge {
	return []gauge{
		{"memory", inBytes, func(s *server) (float64, error) { return memoryOf(s.pid(), anonymous) }},
		{"descriptors", plain, func(s *server) (float64, error) { return descriptorsOf(s.pid()) }},
		{"goroutines", plain, func(s *server) (float64, error) {
			metrics, err := s.get("/metrics")
			if err != nil {
				return 0, fmt.Errorf("/metrics: %w", err)
			}
			_, value, _ := bytes.Cut(metrics, []byte("\ngo_goroutines "))
			value, _, _ = bytes.Cut(value, []byte("\n"))
			return strconv.ParseFloat(string(value), 64)
		}},
	}
}

// soak runs several clients on one dataset at once, and prints the server's gauges at intervals. The caches
// are on, and small enough to fill up early. At the default size they have 32 MiB, and a shard has 40,000
// records. Each of the six clients checks every answer: one counts, pages and streams random ranges of
// 1,000,000 imported trips; four write up to 500 records a second each, replace and delete earlier ones, and
// read them back; and one copies a shard in and removes it. The gauges, read 30 times, are the memory without
// mapped files, the file descriptors and the goroutines.
func soak(ctx context.Context, set settings, length time.Duration, out io.Writer) (_ []figure, err error) {
	dir := filepath.Join(set.Scratch, "soak")
	past := set.recipe("trips", 0.2)
	reader, err := newReader(ctx, set.Program, past, dir)
	if err != nil {
		return nil, err
	}
	dropper, err := newDropper(ctx, set.Program, set.recipe("trips", 0.002), set.Scratch, dir)
	if err != nil {
		return nil, err
	}
	s, err := set.Program.start(ctx, dir, "--shard-records", fmt.Sprint(set.scaled(40_000, 500)), "--cache-memory", "32MiB")
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, s)

	clients := []soakClient{reader, dropper}
	var clock atomic.Int64
	clock.Store(yearStart + year + day)
	for zone := range int32(soakWriters) {
		clients = append(clients, newZoneWriter(set.Seed, zone, &clock))
	}
	var (
		done    atomic.Bool
		turns   atomic.Int64
		figures []figure
	)
	group, ctx := errgroup.WithContext(ctx)
	for _, c := range clients {
		group.Go(func() error {
			conn, err := dial(ctx, s.host)
			if err != nil {
				return err
			}
			defer conn.close()
			for more := true; more && err == nil; more = !done.Load() {
				err = c.turn(ctx, client{conn, datasetPath})
				turns.Add(1)
			}
			if err != nil {
				return err
			}
			return c.checkTotal(client{conn, datasetPath})
		})
	}
	group.Go(func() (err error) {
		defer done.Store(true)
		figures, err = watch(ctx, s, length, &turns, out)
		return err
	})
	err = group.Wait()
	return figures, err
}

// watch prints readings, and summarizes each gauge for the middle and the last third. The first third is the warm-up.
func watch(ctx context.Context, s *server, length time.Duration, turns *atomic.Int64, out io.Writer) (figures []figure, err error) {
	fmt.Fprintln(out, "| Time | Checked turns | Sealed shards | Memory | Descriptors | Goroutines |\n|--:|--:|--:|--:|--:|--:|")
	readings := make([][]float64, len(gauges()))
	for n, began := 1, time.Now(); n <= soakReadings; n++ {
		due := length * time.Duration(n) / soakReadings
		// Wait in short steps, because the server closes idle connections.
		for time.Since(began) < due {
			if err := pause(ctx, min(due-time.Since(began), time.Minute)); err != nil {
				return nil, err
			}
			if _, err := s.get("/healthz"); err != nil {
				return nil, err
			}
		}
		sealed, err := s.sealedShards()
		if err != nil {
			return nil, err
		}
		line := fmt.Sprintf("| %v | %s | %d |", due.Round(time.Second/10), thousands(turns.Load()), sealed)
		for i, g := range gauges() {
			value, err := g.read(s)
			if err != nil {
				return nil, err
			}
			readings[i], line = append(readings[i], value), fmt.Sprintf("%s %s |", line, summarize("", g.unit, value))
		}
		fmt.Fprintln(out, line)
	}
	fmt.Fprintln(out)
	const third = soakReadings / 3
	for i, g := range gauges() {
		late := summarize("late-"+g.name, g.unit, readings[i][2*third:]...)
		late.Note = fmt.Sprintf("%v, %s checked turns", length, thousands(turns.Load()))
		figures = append(figures, summarize("middle-"+g.name, g.unit, readings[i][third:2*third]...), late)
	}
	return figures, nil
}

// importModel imports the records into a data directory, and returns their model.
func importModel(ctx context.Context, p program, records []record, dir string, shards int) (*model, error) {
	csv := dir + ".csv"
	if err := writeCSV(csv, records); err != nil {
		return nil, err
	}
	_, err := p.importFile(ctx, csv, dir, "--shards", fmt.Sprint(shards))
	return newModel(records), errors.Join(err, os.Remove(csv))
}

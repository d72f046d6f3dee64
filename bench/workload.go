package main

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// interval is [start, end) in Unix seconds.
type interval [2]int64

// workload is records, and the ranges to ask about.
type workload struct {
	name   string
	file   string // CSV with the columns id, start and end, in no order
	ranges []interval
}

// prepare finds the workload of that name, or makes it in dir.
func prepare(name string, opts options, dir string) (*workload, error) {
	if opts.csvDir != "" {
		ranges, err := readRanges(filepath.Join(opts.csvDir, "ranges.csv"))
		return &workload{name, filepath.Join(opts.csvDir, name+".csv"), ranges}, err
	}
	s, ok := shapes()[name]
	if !ok {
		return nil, fmt.Errorf("no workload %q: there are %s", name, strings.Join(slices.Sorted(maps.Keys(shapes())), ", "))
	}
	// Streams of their own keep the ranges the same at every size.
	w := &workload{name: name, file: filepath.Join(dir, name+".csv")}
	w.ranges = slices.Collect(draw(syntheticRanges, queries(rand.New(rand.NewPCG(opts.seed, 0)))))
	return w, writeRecords(w.file, s, opts.size, rand.New(rand.NewPCG(opts.seed, 1)))
}

func writeRecords(path string, s shape, size float64, rng *rand.Rand) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	out, id := bufio.NewWriter(f), 0
	fmt.Fprintln(out, "id,start,end,zone,amount")
	for i := range draw(max(1, int(float64(s.records)*size)), s.source(rng)) {
		id++
		fmt.Fprintf(out, "%d,%d,%d,z%d,%g\n", id, i[0], i[1], rng.IntN(60), float64(300+rng.IntN(8700))/100)
	}
	return errors.Join(out.Flush(), f.Close())
}

func readRanges(path string) ([]interval, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	rows, err := csv.NewReader(f).ReadAll()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(rows) < 2 || !slices.Equal(rows[0], []string{"start", "end"}) {
		return nil, fmt.Errorf("%s needs the header start,end and at least one row", path)
	}
	ranges := make([]interval, len(rows)-1)
	for i, row := range rows[1:] {
		for side, cell := range row {
			if ranges[i][side], err = strconv.ParseInt(cell, 10, 64); err != nil {
				return nil, fmt.Errorf("%s, line %d: %q is not whole Unix seconds", path, i+2, cell)
			}
		}
	}
	return ranges, nil
}

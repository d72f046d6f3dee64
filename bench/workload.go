package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
)

const (
	// firstID gives all ids the same number of digits, so that numeric and text order agree.
	firstID = 10_000_001
	zones   = 60
)

// interval is [start, end) in Unix seconds.
type interval [2]int64

// record is a row of a workload. As text its zone is "z7", and its amount "12.5".
type record struct {
	id, start, end int64
	zone, cents    int32
}

func (r record) amount() float64 { return float64(r.cents) / 100 }

// recipe determines a workload.
type recipe struct {
	Shape   string
	Records int
	Seed    uint64
}

// records generates the workload's records, in random order of time.
func (r recipe) records() []record {
	rng := rand.New(rand.NewPCG(r.Seed, 1))
	next, records := shapes()[r.Shape].source(rng), make([]record, r.Records)
	for n := range records {
		i := next()
		records[n] = record{firstID + int64(n), yearStart + i[0], yearStart + i[1], rng.Int32N(zones), 300 + rng.Int32N(8700)}
	}
	return records
}

// ranges returns n query ranges of one length, spread evenly. They don't depend on the workload's size.
func (r recipe) ranges(n int, length int64) []interval {
	rng, ranges := rand.New(rand.NewPCG(r.Seed, 0)), make([]interval, n)
	for i := range ranges {
		start := yearStart + rng.Int64N(year-length)
		ranges[i] = interval{start, start + length}
	}
	return ranges
}

// workload is a file of records, and the correct answers about them.
type workload struct {
	recipe
	Dir     string             // holds the file, and each system's store
	Answers map[string][]int64 // by question, a digest for each range
}

func (w *workload) file() string { return filepath.Join(w.Dir, "records.csv") }

// prepare finds the workload under dir, or makes it there.
func (r recipe) prepare(dir string) (*workload, error) {
	w := &workload{recipe: r, Dir: filepath.Join(dir, fmt.Sprintf("%s-%d-seed%d", r.Shape, r.Records, r.Seed))}
	answers := filepath.Join(w.Dir, "answers.json")
	if text, err := os.ReadFile(answers); !errors.Is(err, fs.ErrNotExist) {
		return w, errors.Join(err, json.Unmarshal(text, &w.Answers))
	}
	records := r.records()
	if err := errors.Join(os.MkdirAll(w.Dir, 0o755), writeCSV(w.file(), records)); err != nil {
		return nil, err
	}
	m := newModel(records)
	w.Answers = map[string][]int64{}
	for name, q := range questions(r) {
		for _, i := range q.ranges {
			w.Answers[name] = append(w.Answers[name], q.want(m, i))
		}
	}
	return w, writeJSON(answers, w.Answers) // written last, because it marks the workload as complete
}

// writeCSV syncs the file, so that the disk isn't busy with it during a measurement.
func writeCSV(path string, records []record) error {
	if err := writeFile(path, func(out *bufio.Writer) error {
		fmt.Fprintln(out, "id,start,end,zone,amount")
		for _, r := range records {
			fmt.Fprintf(out, "%d,%d,%d,z%d,%g\n", r.id, r.start, r.end, r.zone, r.amount())
		}
		return nil // Flush reports any error
	}); err != nil {
		return err
	}
	return eachFile(path, (*os.File).Sync)
}

// writeJSON replaces the file atomically.
func writeJSON(path string, value any) error {
	text, err := json.MarshalIndent(value, "", " ")
	if err == nil {
		err = os.WriteFile(path+".tmp", append(text, '\n'), 0o644)
	}
	if err != nil {
		return err
	}
	return os.Rename(path+".tmp", path)
}

func writeFile(path string, write func(*bufio.Writer) error) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(f, 64<<10)
	return errors.Join(write(out), out.Flush(), f.Close())
}

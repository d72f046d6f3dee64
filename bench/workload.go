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
	"slices"
)

const (
	// firstID gives all ids as many digits, so that they sort alike as numbers and as text.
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

func (r record) appendCSV(dst []byte) []byte {
	return fmt.Appendf(dst, "%d,%d,%d,z%d,%g\n", r.id, r.start, r.end, r.zone, r.amount())
}

func (r record) appendJSON(dst []byte) []byte {
	return fmt.Appendf(dst, `{"id":"%d","start":%d,"end":%d,"zone":"z%d","amount":%g}`+"\n", r.id, r.start, r.end, r.zone, r.amount())
}

// recipe determines a workload.
type recipe struct {
	Shape   string
	Records int
	Seed    uint64
}

// records returns them in no order of time.
func (r recipe) records() []record {
	rng := rand.New(rand.NewPCG(r.Seed, 1))
	records := make([]record, 0, r.Records)
	for i := range draw(r.Records, shapes()[r.Shape].source(rng)) {
		records = append(records, record{firstID + int64(len(records)), i[0], i[1], rng.Int32N(zones), 300 + rng.Int32N(8700)})
	}
	return records
}

// ranges returns n ranges of a length, which are the same at every size.
func (r recipe) ranges(n int, length int64) []interval {
	return slices.Collect(draw(n, queries(rand.New(rand.NewPCG(r.Seed, 0)), length)))
}

// workload is a file of records, and the right answers about them.
type workload struct {
	recipe
	Dir     string             // it also holds each system's copy of the records
	Answers map[string][]int64 // by question, for each of its ranges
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
	for _, q := range questions(r) {
		for _, i := range q.ranges {
			w.Answers[q.name] = append(w.Answers[q.name], q.right(m, i))
		}
	}
	return w, writeJSON(answers, w.Answers) // last, since it says that the rest is there
}

// writeCSV syncs the file, so that the disk isn't busy with it during a measurement.
func writeCSV(path string, records []record) error {
	if err := writeFile(path, func(out *bufio.Writer) error {
		fmt.Fprintln(out, "id,start,end,zone,amount")
		for _, r := range records {
			if _, err := out.Write(r.appendCSV(out.AvailableBuffer())); err != nil {
				return err
			}
		}
		return nil
	}); err != nil {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// writeJSON replaces the file whole or not at all.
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

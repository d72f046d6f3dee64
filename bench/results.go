package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
)

type unit string

const (
	plain     unit = ""
	seconds   unit = "s"
	inBytes   unit = "B"
	perSecond unit = "/s"
)

// figure is the summary of one measurement.
type figure struct {
	Name              string
	Unit              unit `json:",omitempty"`
	Median, Low, High float64
	Samples           int
	Peak              float64 `json:",omitempty"` // resident bytes
	Note, Version     string  `json:",omitempty"`
	Machine           string  `json:",omitempty"` // if it isn't that of the results
	// These identify the job.
	Row           string
	Shape, System string `json:",omitempty"`
}

// summarize returns the median, with the 10th and 90th percentiles as Low and High.
func summarize(name string, u unit, values ...float64) figure {
	sorted := slices.Sorted(slices.Values(values))
	n := len(sorted)
	median := (sorted[(n-1)/2] + sorted[n/2]) / 2
	return figure{Name: name, Unit: u, Median: median, Low: sorted[n/10], High: sorted[n-1-n/10], Samples: n}
}

// of notes the size that was measured, such as "1,000 records".
func (f figure) of(n int, things string) figure {
	f.Note = thousands(n) + " " + things
	return f
}

// conditions must be equal for figures to be comparable. A file of results may mix only machines.
type conditions struct {
	Size    float64
	Seed    uint64
	Machine string
}

// results are the latest figures of every job.
type results struct {
	conditions
	Figures []figure
	machine string // of this run, if it is another
}

// readResults returns the results in the file, or empty results if it is empty or doesn't exist.
func readResults(path string, now conditions) (*results, error) {
	r := &results{conditions: now}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(text) == 0 {
		return r, nil
	}
	if err == nil {
		err = json.Unmarshal(text, r)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if r.Machine != now.Machine {
		r.machine = now.Machine
	}
	if r.Size != now.Size || r.Seed != now.Seed {
		return nil, fmt.Errorf("%s was measured with %+v, but this run has %+v: remove the file, or name another with -results", path, r.conditions, now)
	}
	return r, nil
}

// replace drops all of the job's earlier figures, and adds the new ones.
func (r *results) replace(j job, figures []figure) {
	r.Figures = slices.DeleteFunc(r.Figures, func(f figure) bool { return f.Row == j.Row && f.Shape == j.Shape && f.System == j.System })
	for _, f := range figures {
		f.Row, f.Shape, f.System, f.Machine = j.Row, j.Shape, j.System, r.machine
		r.Figures = append(r.Figures, f)
	}
}

func (r *results) find(name, shape, system string) (figure, bool) {
	for _, f := range r.Figures {
		if f.Name == name && f.Shape == shape && f.System == system {
			return f, true
		}
	}
	return figure{}, false
}

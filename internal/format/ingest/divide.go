package ingest

import (
	"slices"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// divide cuts unread runs at up to n-1 starts, into parts of about the same size
// that can be merged apart. It uses up the runs. If one is on disk, they stay one part.
func divide(runs []run, n int) (parts [][]run) {
	var starts []span.Time
	for _, r := range runs {
		if r.file != nil {
			return [][]run{runs}
		}
		for _, block := range r.later {
			starts = append(starts, packed(block).start())
		}
	}
	slices.Sort(starts)
	for i := 1; i < n && len(starts) >= 2*n; i++ {
		part := make([]run, len(runs))
		for j := range runs {
			part[j].later, runs[j].later = cutBlocks(runs[j].later, starts[len(starts)*i/n])
		}
		parts = append(parts, part)
	}
	return append(parts, runs)
}

// cutBlocks parts the rows that start before t from the others. No block is left empty.
func cutBlocks(blocks []string, t span.Time) (before, rest []string) {
	i := sort.Search(len(blocks), func(i int) bool { return packed(blocks[i]).start() >= t })
	if i == 0 {
		return nil, blocks
	}
	last, n := packed(blocks[i-1]), 0
	for n < len(last) && last[n:].start() < t {
		n += last[n:].size()
	}
	if n < len(last) {
		rest = []string{string(last[n:])}
	}
	// Each has a list of its own, since a merge frees a block by clearing its place.
	return append(slices.Clone(blocks[:i-1]), string(last[:n])), append(rest, blocks[i:]...)
}

// concat joins what has become of the parts from [divide].
func concat(parts []run) run {
	whole := parts[0]
	for _, r := range parts[1:] {
		whole.later = append(whole.later, r.later...)
	}
	return whole
}

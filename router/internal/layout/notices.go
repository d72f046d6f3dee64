package layout

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const assumedUnchanged = " doesn't answer, and is assumed to hold only the time that it held before"

// NoticesIn returns the notices that the reply to a read of r must carry.
func (l *Layout) NoticesIn(r span.Range) (texts []string) {
	for _, n := range l.Notices {
		if n.Overlaps(r) {
			texts = append(texts, n.Text)
		}
	}
	for group, known := range l.Rosters {
		// From known.gapless on, a read asks the node itself, and fails if it is down.
		if known != nil && group.Health() != nil && r.Overlaps(span.Range{Start: group.Info.Range.Start, End: known.gapless}) {
			texts = append(texts, group.Name+assumedUnchanged)
		}
	}
	slices.Sort(texts)
	return texts
}

// entryNotices returns the notices of the layout's entries and of other nodes.
func (l *Layout) entryNotices() (notices []shardstore.Notice) {
	var numerous []shardstore.Notice
	for _, e := range l.Entries {
		switch r, text := e.notice(); {
		case text == "" || l.misplaced(e):
		case e.Numerous:
			numerous = append(numerous, shardstore.Notice{Range: r, Text: text})
		default:
			notices = append(notices, shardstore.Notice{Range: r, Text: text})
		}
	}
	notices = slices.Concat(notices, firstNotices(numerous, "%d more entries aren't read, and the list of shards names them"), l.shardNotices())
	for group, r := range l.Rosters {
		if r != nil && r.node != l.node {
			for _, n := range r.notices {
				notices = append(notices, shardstore.Notice{Range: n.Range, Text: "on " + group.Name + ": " + n.Text})
			}
		}
	}
	slices.SortFunc(notices, byText) // so that the digest is stable
	return notices
}

// shardNotices returns the notices that the shards give themselves.
func (l *Layout) shardNotices() (notices []shardstore.Notice) {
	for _, e := range l.Entries {
		for _, n := range e.Info.Notices {
			if e.Err == nil && !l.misplaced(e) {
				notices = append(notices, shardstore.Notice{Range: n.Range, Text: strings.ToValidUTF8(e.Name+": "+n.Text, "\uFFFD")})
			}
		}
	}
	return firstNotices(notices, "%d more notices about rows that are left out are among the notes in the list of shards")
}

// firstNotices returns a few of the notices, and one in the given format that counts the rest.
func firstNotices(notices []shardstore.Notice, format string) []shardstore.Notice {
	const most = 5
	if len(notices) <= most {
		return notices
	}
	slices.SortFunc(notices, byText)
	rest := shardstore.Notice{Text: fmt.Sprintf(format, len(notices)-most)}
	for _, n := range notices[most:] {
		rest.Range = rest.Hull(n.Range)
	}
	return append(notices[:most], rest)
}

func byText(a, b shardstore.Notice) int { return cmp.Compare(a.Text, b.Text) }

// notice returns the notice, if any, for reads that e may affect without failing them.
func (e *Entry) notice() (span.Range, string) {
	switch {
	case e.Notice != "":
		return span.All(), e.Notice
	case e.Arriving:
		return e.Info.Range.Hull(e.Info.Reach), fmt.Sprintf("%s is still arriving, and this answer lacks it: %v", e.Name, e.Err)
	case e.RangeAssumed:
		return span.All(), fmt.Sprintf("%s can't be read, and is assumed to hold only the time that it held before, %s: %v", e.Name, e.Info.Range, e.Err)
	case e.Health() != nil && e.holds() == Records && e.Envelope() != e.Info.Range:
		return e.Info.Range, e.Name + assumedUnchanged
	case errors.Is(e.Err, ErrBadEdit):
		return span.All(), fmt.Sprintf("%s has an error, so %v", e.Name, e.Err)
	}
	return span.Range{}, ""
}

// walNotices returns the notices for a dataset that is the data directory of a Prometheus.
// Samples that aren't in a block yet are in its logs, which timesplice doesn't read: wal
// holds those after the last block, and wbl those that came out of order.
func (l *Layout) walNotices() (notices []shardstore.Notice) {
	if l.Holds == Records {
		return nil
	}
	blocksEnd := map[string]span.Time{} // by folder, since each may be another server's
	for _, e := range l.Entries {
		if _, live := e.Shard.(shardstore.Live); e.Err == nil && e.Info.Metrics && !live {
			if end, ok := blocksEnd[path.Dir(e.Name)]; !ok || end < e.Info.Range.End {
				blocksEnd[path.Dir(e.Name)] = e.Info.Range.End
			}
		}
	}
	for _, e := range l.Entries {
		if base, r := path.Base(e.Name), span.All(); (base == "wal" || base == "wbl") && errors.Is(e.Err, ErrNoShard) {
			if end, ok := blocksEnd[path.Dir(e.Name)]; ok && base == "wal" {
				r.Start = end
			}
			notices = append(notices, shardstore.Notice{Range: r, Text: e.Name + " isn't read, so this answer lacks the samples " +
				"that Prometheus hasn't yet written to a block: serve that Prometheus through a descriptor, or serve a snapshot of it"})
		}
	}
	return notices
}

// UnappliedSettings returns a note for each setting that has no effect on some shards.
func (l *Layout) UnappliedSettings() (notes []string) {
	if l.Settings.Retention.Age == 0 && l.Settings.Replicas <= 1 {
		return nil
	}
	others, foreign := map[*Entry]bool{}, false
	for _, p := range l.Pieces {
		if !p.Remote() && p.Served() && !l.Owns(p.Entry) {
			others[p.Entry], foreign = true, foreign || p.Info.External
		}
	}
	if l.Settings.Retention.Age > 0 && len(others) > 0 {
		notes = append(notes, fmt.Sprintf("retention drops only the shards that this node wrote, and never expires foreign stores or shards of "+
			"other origins, of which there are %d: remove those yourself", len(others)))
	}
	if l.Settings.Replicas > 1 && foreign {
		notes = append(notes, "replicas makes no copies of foreign stores")
	}
	return notes
}

package layout

import (
	"cmp"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/shardstore"
)

// This file finds the files that a dataset holds twice: through a link, or also in compressed form.

// OriginalsOf returns the one entry that answers for each file, however many links it has.
func OriginalsOf(entries []*Entry) map[string]*Entry {
	originals := map[string]*Entry{}
	for _, e := range entries {
		if o := originals[e.FileID]; e.FileID != "" && (o == nil || cmp.Or(trueFirst(!e.Linked, !o.Linked), cmp.Compare(e.Name, o.Name)) < 0) {
			originals[e.FileID] = e
		}
	}
	return originals
}

// compressedCopies compares the files whose names differ only in a suffix for compression, such as
// x.csv and x.csv.gz. It maps each copy to the entry that answers for it. If two such files overlap
// in time and aren't known to be equal, both count, and it adds a notice.
func (l *Layout) compressedCopies(entries []*Entry, originals map[string]*Entry) map[*Entry]*Entry {
	copies, byPlainName := map[*Entry]*Entry{}, map[string][]*Entry{}
	isFile := func(e *Entry) bool { return e.Err == nil && e.Info.External && !e.Info.Metrics && !e.Remote() }
	for _, e := range entries {
		if isFile(e) {
			if plain := lake.Uncompressed(e.Name); plain != e.Name {
				byPlainName[plain] = append(byPlainName[plain], e)
			}
		}
	}
	for _, e := range entries {
		if compressed := byPlainName[e.Name]; compressed != nil && isFile(e) {
			byPlainName[e.Name] = append(compressed, e)
		}
	}
	answering := func(e *Entry) *Entry {
		for e = cmp.Or(originals[e.FileID], e); copies[e] != nil; {
			e = copies[e]
		}
		return e
	}
	var sets [][]*Entry
	for _, files := range byPlainName {
		if len(files) > 1 {
			sets = append(sets, slices.SortedFunc(slices.Values(files), byName))
		}
	}
	slices.SortFunc(sets, func(a, b []*Entry) int { return byName(a[0], b[0]) }) // links may join two sets
	var notices []shardstore.Notice
	for _, files := range sets {
		for i, later := range files {
			for _, earlier := range files[:i] {
				switch a, b := answering(earlier), answering(later); {
				case a == b:
				case a.Info.Digest != 0 && a.Info.Digest == b.Info.Digest:
					copies[b] = a
				case a.Info.Reach.Overlaps(b.Info.Reach):
					text := earlier.Name + " and " + later.Name + " overlap in time and aren't known to be equal, so both count: " +
						"if the second is a copy of the first, " + Removal(later.Name)
					notices = append(notices, shardstore.Notice{Range: a.Info.Reach.Intersect(b.Info.Reach), Text: strings.ToValidUTF8(text, "\uFFFD")})
				}
			}
		}
	}
	l.Notices = append(l.Notices, firstNotices(notices, "%d more files count beside their compressed form")...)
	return copies
}

func byName(a, b *Entry) int { return strings.Compare(a.Name, b.Name) }

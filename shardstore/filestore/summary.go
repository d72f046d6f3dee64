package filestore

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/internal/format/ingest/extsort"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// derivationVersion must be raised whenever a file would give other records, or a summary another meaning.
	derivationVersion = 2
	// finishedAfter is how long a file must be unchanged before its last line counts without a line end. Programs
	// that buffer their output leave a line unfinished for many seconds.
	finishedAfter = time.Minute
)

// summary is all that is known of one version of a file, except its records.
type summary struct {
	Format   int
	Settings options `json:",omitzero"` // those of the dataset
	Version  string
	Modified time.Time
	Size     int64
	Sum      uint64 // XXH64 of the bytes
	// Compared is when all bytes of earlier versions were last compared, if that is yet to be done for this one.
	Compared time.Time `json:",omitzero"`

	decision
	Growing bool `json:",omitempty"` // as in ingest.Options
	Pending int  `json:",omitempty"` // the line of an unfinished last row

	Stray      bool   `json:",omitempty"`
	Failure    string `json:",omitempty"` // why the file can't be read at all
	Incomplete bool   `json:",omitempty"` // a copy under way would explain Failure

	Skipped      int         `json:",omitempty"`
	FirstSkipped string      `json:",omitempty"`
	Cure         string      `json:",omitempty"` // the advice if most rows are bad
	SkippedReach storedRange `json:",omitzero"`

	Records int64
	Digest  uint64       `json:",omitempty"` // the sum of the records' hashes
	Reach   storedRange  `json:",omitzero"`
	Schema  *expr.Schema `json:",omitempty"`
	Stats   []byte       `json:",omitempty"`
	Notes   []string     `json:",omitempty"`
	Parts   []string     `json:",omitempty"` // the names of their directories

	// Saved and IDs let the next process read only the rows that are appended.
	Saved *ingest.SavedPosition `json:",omitempty"`
	IDs   extsort.IDs           `json:",omitzero"`
}

// storedRange is a range as two numbers, since JSON has no text for the empty range.
type storedRange [2]int64

func storeRange(r span.Range) storedRange { return storedRange{int64(r.Start), int64(r.End)} }

func (r storedRange) span() span.Range {
	return span.Range{Start: span.Time(r[0]), End: span.Time(r[1])}
}

// encode returns a checksum and the summary as JSON.
func (s *summary) encode() string {
	data, err := json.Marshal(s)
	if err != nil { // a time after the year 9999
		return ""
	}
	return fmt.Sprintf("%x %s", xxhash.Sum64(data), data)
}

// decodeSummary returns nil unless text is an intact summary of this version of the code.
func decodeSummary(text string) *summary {
	sum, data, _ := strings.Cut(text, " ")
	s := new(summary)
	if sum != strconv.FormatUint(xxhash.Sum64String(data), 16) || json.Unmarshal([]byte(data), s) != nil || s.Format != derivationVersion {
		return nil
	}
	return s
}

func isGrowing(modified, now time.Time) bool {
	return now.Sub(modified).Abs() < finishedAfter // the clock of a file server may be ahead
}

// expired reports whether the same version must be looked at again.
func (s *summary) expired(now time.Time) bool {
	return s.Pending > 0 && !isGrowing(s.Modified, now) || !s.Compared.IsZero() && now.Sub(s.Compared) >= compareEvery
}

// decidedFor reports whether the file would be given the same decision again.
func (s *summary) decidedFor(f *file) bool {
	return s.Settings == f.configured() && (!s.Asked || s.Siblings == evidenceOf(f.Memory.Siblings()))
}

// isValidFor reports whether s describes that version of the file.
func (s *summary) isValidFor(f *file, v shardstore.FileInfo) bool {
	return v.Version != "" && s.Version == v.Version && !s.expired(f.pool.now()) && s.decidedFor(f)
}

// err returns why the file isn't served, or nil.
func (s *summary) err(skipBad bool) error {
	switch {
	case s.Incomplete:
		return classed.Errorf(shardstore.ErrIncomplete, "%s", s.Failure)
	case s.Failure != "":
		return classed.Errorf(shardstore.ErrDamaged, "%s", s.Failure)
	case s.Skipped == 0 || skipBad && s.Records > 0:
		return nil
	}
	text := s.FirstSkipped
	if skipBad {
		text += "; every row is bad"
	}
	switch {
	case ingest.NamesCure(text):
	case int64(s.Skipped) > s.Records && s.Cure != "":
		text += "; " + s.Cure
	case !skipBad:
		text += "; sql.skip_bad in dataset.yaml skips such rows"
	}
	if s.Pending > 0 || !s.Compared.IsZero() { // it expires, so the router must ask again
		return errors.New(text)
	}
	return classed.Errorf(shardstore.ErrDamaged, "%s", text)
}

// describe fills in what the summary knows.
func (s *summary) describe(info *shardstore.Info, skipBad bool) {
	reach := s.Reach.span()
	if s.Failure != "" {
		reach = span.All()
	} else if s.err(skipBad) != nil {
		reach = reach.Hull(s.SkippedReach.span())
	}
	info.Range, info.Reach, info.Records, info.Bytes = reach, reach, s.Records, s.Size
	info.Digest = s.Digest
	info.Schema, info.Stats, info.Notes = s.Schema, expr.PackedStats(s.Stats), slices.Concat(s.Notes, s.Kept)
	if s.Schema != nil {
		for i := range s.Schema.Fields {
			info.Fields = append(info.Fields, s.Schema.Fields[i].Name)
		}
	}
	if s.Choice.Start.By != "" {
		info.Choice = &s.Choice
	}
	notice := func(r span.Range, text string) {
		info.Notes = append(info.Notes, text)
		info.Notices = append(info.Notices, shardstore.Notice{Range: r, Text: text})
	}
	if s.Skipped > 0 {
		notice(reach.Hull(s.SkippedReach.span()), fmt.Sprintf("bad rows left out: %d; the first is %s", s.Skipped, s.FirstSkipped))
	}
	if s.Pending > 0 {
		notice(span.All(), fmt.Sprintf("line %d is unfinished, and is left out until it ends or the file has been unchanged for a minute", s.Pending))
	}
}

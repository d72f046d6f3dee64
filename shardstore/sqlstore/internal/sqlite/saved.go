package sqlite

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sqlitefile"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// saved is a file's summary as a [shardstore.Memory] keeps it. After a restart it describes the
// shard without opening the file. The first read repeats detection on the first rows, and reuses
// the rest.
type saved struct {
	Key          string             // see [follower.key]
	UsedSiblings bool               `json:",omitzero"` // detection asked for the other stores' choices
	WAL          bool               `json:",omitzero"`
	Shown        *shardstore.Choice `json:",omitzero"` // set if it differs from the remembered choice
	Fields       []string           `json:",omitzero"`
	Notes        []string           `json:",omitzero"`
	FirstBad     string             `json:",omitzero"`
	LastRow      int64              `json:",omitzero"`
	LastStart    string             `json:",omitzero"`
	Numbers      []byte             // see [table.Summary.Encode]

	choice shardstore.Choice
}

// programVersion differs between any two builds, since each may read rows differently. It is
// empty if the executable can't be found.
func programVersion() string {
	path, err := os.Executable()
	if err != nil {
		return ""
	}
	info, err := os.Stat(path)
	if err != nil {
		return ""
	}
	return fmt.Sprint(info.Size(), info.ModTime().UnixNano())
}

// key is a digest of everything that a summary depends on.
func (f *follower) key(now sqlitefile.Fingerprint, c shardstore.Choice, siblings []shardstore.Choice) string {
	siblingTexts := make([]string, len(siblings))
	for i, sibling := range siblings {
		siblingTexts[i] = sibling.String()
	}
	slices.Sort(siblingTexts)
	kept, _ := json.Marshal(c) // it holds only strings
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %#v %s %q", f.version, now.String(), f.Settings, kept, siblingTexts))
	return base64.RawStdEncoding.EncodeToString(sum[:16])
}

// save stores the state in the memory, if it is valid for as long as the fingerprint is
// unchanged.
func (f *follower) save(known *fileState) {
	if !known.trusted || known.stale || f.version == "" {
		f.Memory.KeepLearnt("")
		return
	}
	var info shardstore.Info
	known.FillInfo(&info)
	sv := saved{
		Key: f.key(known.fingerprint, known.Choice, known.Siblings), UsedSiblings: known.UsedSiblings, WAL: f.InWALMode(),
		Fields: info.Fields, Notes: info.Notes, LastStart: sql.AsText(known.last[1]), Numbers: known.Encode(),
	}
	if *info.Choice != table.WithoutMark(known.Choice) {
		sv.Shown = info.Choice
	}
	if sv.LastRow, _ = known.last[0].(int64); known.FirstBad != nil {
		sv.FirstBad = known.FirstBad.Error()
	}
	text, _ := json.Marshal(sv) // none of its types can fail
	f.Memory.KeepLearnt(string(text))
}

// restore loads the saved summary, if it matches the file as it is now.
func (f *follower) restore() {
	sv := new(saved)
	if f.state.Load() != nil || json.Unmarshal([]byte(f.Memory.Learnt()), sv) != nil {
		return
	}
	var siblings []shardstore.Choice
	if sv.choice, _ = f.Memory.Recall(); sv.UsedSiblings {
		siblings = f.Memory.Siblings()
	}
	now, err := f.Fingerprint()
	if err != nil || sv.Key != f.key(now, sv.choice, siblings) {
		return
	}
	s, whole := table.DecodeSummary(sv.Numbers)
	if s.Bad > 0 {
		s.FirstBad = errors.New(sv.FirstBad)
	}
	if whole && f.state.CompareAndSwap(nil, &fileState{progress: progress{Summary: s, last: [2]any{sv.LastRow, sv.LastStart}}, fingerprint: now, trusted: true, restored: sv}) {
		f.AssumeWALMode(sv.WAL)
	}
}

// fillInfo is [table.Summary.FillInfo] for a restored summary, which has no table.
func (sv *saved) fillInfo(s *table.Summary, info *shardstore.Info) {
	info.Reach, info.Records, info.Fields, info.Notes = s.Hull(), s.Rows, sv.Fields, slices.Clip(sv.Notes)
	if info.Choice = sv.Shown; sv.Shown == nil {
		info.Choice = new(table.WithoutMark(sv.choice))
	}
}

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

// saved is the survey of a file as a [shardstore.Memory] keeps it. It describes the shard
// after a restart. The first read chooses the table again, from its first rows, and goes by the same numbers.
type saved struct {
	Key          string             // see [follower.key]
	UsedSiblings bool               `json:",omitzero"` // the choice asked for the siblings'
	WAL          bool               `json:",omitzero"`
	Shown        *shardstore.Choice `json:",omitzero"` // if it isn't the choice that is kept
	Fields       []string           `json:",omitzero"`
	Notes        []string           `json:",omitzero"`
	FirstBad     string             `json:",omitzero"`
	LastRow      int64              `json:",omitzero"`
	LastStart    string             `json:",omitzero"`
	Numbers      []byte             // varints: see [survey.numbers]

	choice shardstore.Choice
}

// programVersion differs between any two builds, released or not, since each may read
// rows its own way. It is empty if the program can't be found.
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

// key sums up all that a survey depends on.
func (f *follower) key(now sqlitefile.Fingerprint, c shardstore.Choice, siblings []shardstore.Choice) string {
	heard := make([]string, len(siblings))
	for i, sibling := range siblings {
		heard[i] = sibling.String()
	}
	slices.Sort(heard)
	kept, _ := json.Marshal(c) // it holds only strings
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %#v %s %q", f.version, now.String(), f.Settings, kept, heard))
	return base64.RawStdEncoding.EncodeToString(sum[:16])
}

// save hands known to the memory, if it will hold for as long as the file's stamp does.
func (f *follower) save(known *fileState) {
	if !known.trusted || known.stale || f.version == "" {
		f.Memory.KeepLearnt("")
		return
	}
	var info shardstore.Info
	known.FillInfo(&info)
	l := saved{
		Key: f.key(known.fingerprint, known.Choice, known.Siblings), UsedSiblings: known.UsedSiblings, WAL: f.InWALMode(),
		Fields: info.Fields, Notes: info.Notes, LastStart: sql.AsText(known.last[1]), Numbers: known.Encode(),
	}
	if *info.Choice != table.WithoutMark(known.Choice) {
		l.Shown = info.Choice
	}
	if l.LastRow, _ = known.last[0].(int64); known.FirstBad != nil {
		l.FirstBad = known.FirstBad.Error()
	}
	text, _ := json.Marshal(l) // none of its types can fail
	f.Memory.KeepLearnt(string(text))
}

// restore takes up what the memory has, if that is of the file as it is now.
func (f *follower) restore() {
	l := new(saved)
	if f.state.Load() != nil || json.Unmarshal([]byte(f.Memory.Learnt()), l) != nil {
		return
	}
	var siblings []shardstore.Choice
	if l.choice, _ = f.Memory.Recall(); l.UsedSiblings {
		siblings = f.Memory.Siblings()
	}
	now, err := f.Fingerprint()
	if err != nil || l.Key != f.key(now, l.choice, siblings) {
		return
	}
	s, whole := table.DecodeSummary(l.Numbers)
	if s.Bad > 0 {
		s.FirstBad = errors.New(l.FirstBad)
	}
	if whole && f.state.CompareAndSwap(nil, &fileState{progress: progress{Summary: s, last: [2]any{l.LastRow, l.LastStart}}, fingerprint: now, trusted: true, restored: l}) {
		f.AssumeWALMode(l.WAL)
	}
}

// fillInfo is [survey.inform] for a survey whose table hasn't been chosen again yet.
func (l *saved) fillInfo(s *table.Summary, info *shardstore.Info) {
	info.Reach, info.Records, info.Fields, info.Notes = s.Hull(), s.Rows, l.Fields, slices.Clip(l.Notes)
	if info.Choice = l.Shown; l.Shown == nil {
		info.Choice = new(table.WithoutMark(l.choice))
	}
}

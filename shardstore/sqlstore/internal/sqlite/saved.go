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
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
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
	Schema       *expr.Schema       `json:",omitzero"`
	Notes        []string           `json:",omitzero"`
	FirstBad     string             `json:",omitzero"`
	LastRow      int64              `json:",omitzero"`
	LastStart    string             `json:",omitzero"`
	Numbers      []byte             // see [table.Summary.Encode]
}

// programVersion differs between any two builds, since each may read rows differently. It is
// empty if the executable can't be found.
func programVersion() string {
	path, _ := os.Executable() // after a failure, Stat fails too
	info, err := os.Stat(path)
	if err != nil {
		return ""
	}
	return fmt.Sprint(info.Size(), info.ModTime().UnixNano())
}

// key is a digest of everything that a summary depends on.
func (f *follower) key(now fingerprint, c shardstore.Choice, siblings []shardstore.Choice) string {
	var siblingTexts []string
	for _, sibling := range siblings {
		siblingTexts = append(siblingTexts, sibling.String())
	}
	slices.Sort(siblingTexts)
	kept, _ := json.Marshal(c) // it holds only strings
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %#v %s %q", f.version, now.String(), f.Settings, kept, siblingTexts))
	return base64.RawStdEncoding.EncodeToString(sum[:16])
}

// save stores the state in the memory, provided that the state stays valid until the fingerprint
// changes. Otherwise it clears the saved state.
func (f *follower) save(known *fileState) {
	if !known.trusted || known.stale || f.version == "" {
		f.Memory.KeepLearnt("")
		return
	}
	var info shardstore.Info
	known.FillInfo(&info)
	sv := saved{
		Key: f.key(known.fingerprint, known.Choice, known.Siblings), UsedSiblings: known.UsedSiblings, WAL: f.wal.Load(),
		Fields: info.Fields, Schema: known.types, Notes: info.Notes, LastStart: sql.AsText(known.last[1]), Numbers: known.Encode(),
	}
	if *info.Choice != table.WithoutMark(known.Choice) {
		sv.Shown = info.Choice
	}
	if sv.LastRow, _ = known.last[0].(int64); known.FirstBad != nil {
		sv.FirstBad = known.FirstBad.Error()
	}
	text, _ := json.Marshal(sv) // these types always encode
	f.Memory.KeepLearnt(string(text))
}

// restore loads the saved summary, if it matches the file as it is now.
func (f *follower) restore() {
	sv := new(saved)
	if f.state.Load() != nil || json.Unmarshal([]byte(f.Memory.Learnt()), sv) != nil {
		return
	}
	var siblings []shardstore.Choice
	choice, _ := f.Memory.Recall()
	if sv.UsedSiblings {
		siblings = f.Memory.Siblings()
	}
	now, err := f.fingerprint()
	if err != nil || sv.Key != f.key(now, choice, siblings) {
		return
	}
	s, whole := table.DecodeSummary(sv.Numbers)
	s.Table = &table.Table{Choice: choice}
	if s.Bad > 0 {
		s.FirstBad = errors.New(sv.FirstBad)
	}
	if whole && f.state.CompareAndSwap(nil, &fileState{progress: progress{Summary: s, last: [2]any{sv.LastRow, sv.LastStart}}, fingerprint: now, trusted: true, restored: sv, types: sv.Schema}) {
		f.typed.CompareAndSwap(false, sv.Schema != nil)
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.headerOf.main == nil { // use the saved mode until the header is read
			f.wal.Store(sv.WAL)
		}
	}
}

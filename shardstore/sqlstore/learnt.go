package sqlstore

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
)

// learnt is the survey of a file as a [shardstore.Memory] keeps it. It describes the shard
// after a restart. The first read chooses the table again, from its first rows, and goes by the same numbers.
type learnt struct {
	Key       string             // see [follower.key]
	Consulted bool               `json:",omitzero"` // the choice asked for the siblings'
	WAL       bool               `json:",omitzero"`
	Shown     *shardstore.Choice `json:",omitzero"` // if it isn't the choice that is kept
	Fields    []string           `json:",omitzero"`
	Notes     []string           `json:",omitzero"`
	FirstBad  string             `json:",omitzero"`
	LastRow   int64              `json:",omitzero"`
	LastStart string             `json:",omitzero"`
	Numbers   []byte             // varints: see [survey.numbers]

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
func (f *follower) key(now stamp, c shardstore.Choice, siblings []shardstore.Choice) string {
	heard := make([]string, len(siblings))
	for i, sibling := range siblings {
		heard[i] = sibling.String()
	}
	slices.Sort(heard)
	kept, _ := json.Marshal(c) // it holds only strings
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %#v %s %q", f.version, now.fingerprint(), f.settings, kept, heard))
	return base64.RawStdEncoding.EncodeToString(sum[:16])
}

// keep hands known to the memory, if it will hold for as long as the file's stamp does.
func (f *follower) keep(known *followed) {
	if !known.trusted || known.stale || f.version == "" {
		f.memory.KeepLearnt("")
		return
	}
	var info shardstore.Info
	known.inform(&info)
	l := learnt{
		Key: f.key(known.stamp, known.choice, known.siblings), Consulted: known.consulted, WAL: f.inWALMode(),
		Fields: info.Fields, Notes: info.Notes, LastStart: cell(known.last[1]), Numbers: known.encode(),
	}
	if *info.Choice != withoutMark(known.choice) {
		l.Shown = info.Choice
	}
	if l.LastRow, _ = known.last[0].(int64); known.firstBad != nil {
		l.FirstBad = known.firstBad.Error()
	}
	text, _ := json.Marshal(l) // none of its types can fail
	f.memory.KeepLearnt(string(text))
}

// recall takes up what the memory has, if that is of the file as it is now.
func (f *follower) recall() {
	l := new(learnt)
	if f.known.Load() != nil || json.Unmarshal([]byte(f.memory.Learnt()), l) != nil {
		return
	}
	var siblings []shardstore.Choice
	if l.choice, _ = f.memory.Recall(); l.Consulted {
		siblings = f.memory.Siblings()
	}
	now, err := f.stamp()
	if err != nil || l.Key != f.key(now, l.choice, siblings) {
		return
	}
	s, whole := decodeSurvey(l.Numbers)
	if s.bad > 0 {
		s.firstBad = errors.New(l.FirstBad)
	}
	if whole && f.known.CompareAndSwap(nil, &followed{progress: progress{survey: s, last: [2]any{l.LastRow, l.LastStart}}, stamp: now, trusted: true, recalled: l}) {
		f.assumeWALMode(l.WAL)
	}
}

// inform is [survey.inform] for a survey whose table hasn't been chosen again yet.
func (l *learnt) inform(s *survey, info *shardstore.Info) {
	info.Reach, info.Records, info.Fields, info.Notes = s.hull(), s.rows, l.Fields, slices.Clip(l.Notes)
	if info.Choice = l.Shown; l.Shown == nil {
		info.Choice = new(withoutMark(l.choice))
	}
}

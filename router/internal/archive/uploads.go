package archive

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
)

// UploadsFileName is the list of uploads in a dataset's directory.
const UploadsFileName = ".archive.json"

// NameOf returns the name of a shard's directory in the archive, whatever its entry is called.
func NameOf(info *shardstore.Info) string { return local.ShardName(info.Range, info.ID) }

// Holdings are the sealed shards of the origin that a dataset writes.
type Holdings struct {
	Origin   string
	Names    map[string]bool // of all shards in use, archived or not; see [NameOf]
	Archived []Held          // the readable ones in the archive, by start
	Expired  span.Time       // retention has dropped all shards before this time
}

// Held is an archived shard of a dataset.
type Held struct {
	Info  *shardstore.Info
	Shard *Shard
}

// supersede reports whether no reader of the archive needs u, because all of its range has expired or is
// covered by archived shards of a higher generation.
func (h *Holdings) supersede(u upload) bool {
	r := u.Range.Range()
	r.Start = max(r.Start, h.Expired)
	// Check the last shard that starts at or before r.Start, and those after it. An earlier shard could cover more
	// only if shards overlap, and a rebalance removes overlaps.
	after := sort.Search(len(h.Archived), func(i int) bool { return h.Archived[i].Info.Range.Start > r.Start })
	for _, held := range h.Archived[max(after-1, 0):] {
		if r.Empty() || held.Info.Range.Start > r.Start {
			break
		} else if held.Info.Generation > u.Generation {
			r.Start = max(r.Start, held.Info.Range.End)
		}
	}
	return r.Empty()
}

// Uploads lists the shards of which the dataset may have files in the archive. No read depends on it.
type Uploads struct {
	dataset *datadir.Dataset
	stored  storedUploads
	unsaved bool
}

type storedUploads struct {
	Format int      `json:"format"`
	Origin string   `json:"origin"`
	Tokens []string `json:"tokens"` // the owner's file in the archive has one of them
	Shards []upload `json:"shards"`
}

type upload struct {
	Name       string              `json:"name"`
	Generation uint64              `json:"generation"`
	Range      datadir.StoredRange `json:"range"`
	Obsolete   int64               `json:"obsolete,omitempty"` // when the shard was found to be superseded or expired; 0 if it isn't
}

// ReadUploads reads the list, and brings it up to date with h. It contacts no server and changes no file.
func ReadUploads(d *datadir.Dataset, h *Holdings) (*Uploads, error) {
	u := &Uploads{dataset: d}
	err := readJSON(d.Join(UploadsFileName), &u.stored, &u.stored.Format)
	if err == nil && slices.ContainsFunc(u.stored.Shards, func(s upload) bool { return !local.IsShardName(s.Name) }) {
		err = fmt.Errorf("%w: %s is not valid", shardstore.ErrDamaged, UploadsFileName)
	}
	if errors.Is(err, shardstore.ErrDamaged) {
		return nil, fmt.Errorf("%w: delete it, and run `timesplice archive --take-over`", err)
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if u.stored.Origin != h.Origin { // there is no list, or the dataset has been given a new origin
		u.stored = storedUploads{Format: fileFormat, Origin: h.Origin}
	}
	u.Update(h)
	return u, nil
}

// Update adds the archived shards that the list lacks, and notes which shards have become obsolete.
func (u *Uploads) Update(h *Holdings) {
	listed, now := make(map[string]bool, len(u.stored.Shards)), int64(span.FromTime(u.dataset.Now()))
	for i := range u.stored.Shards {
		s := &u.stored.Shards[i]
		switch listed[s.Name] = true; {
		case h.Names[s.Name] && s.Obsolete != 0: // a user has put it back
			s.Obsolete, u.unsaved = 0, true
		case !h.Names[s.Name] && s.Obsolete == 0 && h.supersede(*s):
			s.Obsolete, u.unsaved = now, true
		}
	}
	for _, held := range h.Archived {
		if !listed[NameOf(held.Info)] {
			u.add(held.Info)
		}
	}
}

func (u *Uploads) add(info *shardstore.Info) {
	if name := NameOf(info); !slices.ContainsFunc(u.stored.Shards, func(s upload) bool { return s.Name == name }) {
		u.stored.Shards = append(u.stored.Shards, upload{Name: name, Generation: info.Generation, Range: datadir.StoreRange(info.Range)})
		u.unsaved = true
	}
}

// Save stores the list if it has changed.
func (u *Uploads) Save() error {
	if !u.unsaved {
		return nil
	}
	data, err := json.Marshal(&u.stored)
	if err == nil {
		err = u.dataset.Disk.Replace(u.dataset.Join(UploadsFileName), data)
	}
	u.unsaved = err != nil
	return err
}

// Origin returns the origin of the listed shards.
func (u *Uploads) Origin() string { return u.stored.Origin }

// End returns the latest end of the listed shards. Other nodes may find data up to that time in the archive.
func (u *Uploads) End() span.Time {
	end := span.Min
	for _, s := range u.stored.Shards {
		end = max(end, s.Range.Range().End)
	}
	return end
}

// Unused returns the shards that have left the dataset: those that are obsolete, and those that
// nothing in the archive has replaced.
func (u *Uploads) Unused(h *Holdings) (obsolete, others []string) {
	for _, s := range u.stored.Shards {
		if s.Obsolete != 0 {
			obsolete = append(obsolete, s.Name)
		} else if !h.Names[s.Name] {
			others = append(others, s.Name)
		}
	}
	return obsolete, others
}

// readersPause is how long a deletion is put off while a read on this node still uses the shard.
const readersPause = span.Time(10e6)

// Deletable returns the shards that may be deleted now, in the order in which to delete them, and the time at
// which the next shard may become deletable.
func (u *Uploads) Deletable(h *Holdings, grace span.Time) (names []string, next span.Time) {
	slices.SortStableFunc(u.stored.Shards, func(a, b upload) int { return cmp.Compare(a.Generation, b.Generation) })
	now, next := span.FromTime(u.dataset.Now()), span.Max
	var staying []span.Range // unused shards that stay; deleting a later generation would expose them again
	for _, s := range u.stored.Shards {
		switch r, at := s.Range.Range(), span.Time(s.Obsolete)+grace; {
		case h.Names[s.Name]:
			continue
		case s.Obsolete == 0 || slices.ContainsFunc(staying, r.Overlaps):
		case now < at:
			next = min(next, at)
		case datadir.Exists(u.dataset.Join(s.Name + Suffix)): // the stub is removed only when its last reader is done
			next = min(next, now+readersPause)
		default:
			names = append(names, s.Name)
			continue
		}
		staying = append(staying, s.Range.Range())
	}
	return names, next
}

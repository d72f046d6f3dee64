package layout

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/router/internal/archive"
	"github.com/timesplice/timesplice/router/internal/constant"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
)

var (
	// ErrNoShard is the error of an entry that nothing marks as a shard.
	ErrNoShard = errors.New("not a shard of any known kind")
	// ErrBadEdit is the error of a descriptor or a settings file that was made invalid while in use.
	ErrBadEdit = errors.New("the last good version stays in force")
)

// Entry is one name in a dataset's directory or folders, or one shard of another node. A change on
// disk makes a new Entry. An entry that can't be opened has an Err, and is one of these:
//
//   - Stray, if nothing marks it as a shard. It has no Info, and changes no answer.
//   - Arriving, if it looks like a copy under way. Replies for its time carry a notice.
//   - Unread otherwise. Reads of its time fail, which is all time unless its range is known.
type Entry struct {
	pin.Pin
	Name  string
	Role  Role
	Info  shardstore.Info
	Shard shardstore.Shard // nil for an entry that can't be opened, and in the active store
	Err   error

	WasServed    bool // Err is set, and Info is from when the shard was last served
	RangeAssumed bool // the shard may have been given another range since then
	Arriving     bool
	Numerous     bool   // there may be hundreds like it, such as abandoned uploads, so a reply names only a few
	Fix          string // what the user can do about Err, if that isn't the usual
	Notice       string // every reply carries it

	// InFolder is set below a folder or a descriptor of one, where nothing is ever deleted.
	InFolder bool
	// OnError, if set, is called with the error of each read that fails.
	OnError func(error)

	// Folder has the fields that the names of its key=value folders give each of its records.
	Folder constant.Fields

	// FolderLabels are the keys for labels of the folder descriptors above the entry. Info has them applied.
	FolderLabels *shardstore.Labels

	Archived *archive.Shard // the files of a shard that can be opened, if its entry is a stub
	URL      string         // of an entry in a folder in a bucket

	FileID string // of a shard that is one file; the same for all links to the file
	Linked bool   // Name is a symbolic link

	// Only package discover uses these.
	Path        string      // empty in a bucket
	Unlisted    bool        // the files can't be reached, and are as they were when last served
	Fingerprint string      // of the files when they were opened
	FileIDs     string      // of those files, unless they are in a directory or a bucket
	Companion   string      // the file in the dataset that a descriptor names, if any
	Modified    time.Time   // when the files of an incomplete entry last changed
	Unfilled    bool        // the incomplete entry is a directory without files
	Retired     atomic.Bool // a rewrite has replaced the shard, so its last reader deletes it

	live   liveState
	remote *remote // nil unless the shard is on another node
}

// Role says where a shard's records are stored.
type Role uint8

const (
	// Stored is a shard with an entry of its own.
	Stored Role = iota
	// Active is the shard in the active store.
	Active
	// Early covers late writes from before the first sealed shard. They are only in the
	// overlay until a seal writes them out.
	Early
)

// The states of a shard, as users see them.
const (
	StateActive   = "active"
	StateSealed   = "sealed"
	StateExternal = "external"
)

// NoShard returns an [ErrNoShard] with another text.
func NoShard(why string) error { return classed.Errorf(ErrNoShard, "%s", why) }

// Identify returns the Info of the shard in the named entry. A foreign store takes its id from
// its file's name, which is unique only within one folder.
func Identify(name string, info shardstore.Info) shardstore.Info {
	if dir, _ := path.Split(name); dir != "" && !info.GlobalID {
		info.ID, info.Origin = dir+path.Base(info.ID), dir+path.Base(info.Origin)
	}
	return info
}

// AnyTime describes an unread entry of which only the name is known.
func AnyTime(name string) shardstore.Info {
	return shardstore.Info{ID: name, Origin: name, Range: span.All(), Reach: span.All()}
}

// Stray reports whether nothing marks e as a shard.
func (e *Entry) Stray() bool { return e.Info.ID == "" }

// Served reports whether e is served, or was before it became unreadable.
func (e *Entry) Served() bool { return e.Err == nil || e.WasServed }

// Remote reports whether e is on another node.
func (e *Entry) Remote() bool { return e.remote != nil }

// Node returns the name of the descriptor or the node through which a remote entry is read, or "".
func (e *Entry) Node() string {
	if !e.Remote() {
		return ""
	}
	return e.remote.group.Name
}

// Immutable reports whether e's records never change. The node that writes a shard's origin may
// hold late changes to it.
func (e *Entry) Immutable() bool {
	_, live := e.Shard.(shardstore.Live)
	return !live && !e.atOwner() && e.State() == StateSealed
}

// State returns one of the State constants.
func (e *Entry) State() string {
	switch {
	case e.Remote():
		return e.remote.state
	case e.Role == Active:
		return StateActive
	case e.Info.External:
		return StateExternal
	}
	return StateSealed
}

// Blame returns err as a [fanout.ShardError] of e.
func (e *Entry) Blame(err error) error {
	return &fanout.ShardError{ID: e.Info.ID, Name: e.Name, Err: err}
}

// ErrWithFix returns Err, and with it what the user can do about an unread entry.
func (e *Entry) ErrWithFix() error {
	if !e.Fixable() {
		return e.Err
	}
	return fmt.Errorf("%w (%s; a partial read answers without it)", e.Err, e.FixOrDefault())
}

// Fixable reports whether e has an error that a user can mend in the dataset's directory.
func (e *Entry) Fixable() bool {
	return e.Err != nil && e.Name != local.DirName && !e.Remote() && !errors.As(e.Err, new(noRoster))
}

// FixOrDefault returns what the user can do about an unread entry.
func (e *Entry) FixOrDefault() string {
	return cmp.Or(e.Fix, "repair or replace it, or "+Removal(e.Name))
}

// Removal says how to take an entry out of its dataset.
func Removal(name string) string {
	hidden := "_" + path.Base(name)
	if strings.Contains(hidden, "=") { // that may be a key=value folder
		hidden = "." + path.Base(name)
	}
	return "take it out of the dataset: delete it, or rename it to " + hidden
}

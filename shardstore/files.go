package shardstore

import (
	"context"
	"errors"
	"time"
)

// ErrChanged marks a read of a file that has been replaced or deleted since it was listed.
var ErrChanged = errors.New("it has changed since it was listed")

// Files is a tree of files: a directory, or a prefix in a bucket. It is safe for concurrent use.
type Files interface {
	// List returns the files below dir, at any depth, sorted by name. The root is "".
	List(ctx context.Context, dir string) ([]FileInfo, error)
	// Open returns that version of a file. It asks no server.
	Open(ctx context.Context, f FileInfo) (File, error)
}

// FileInfo describes one version of a file.
type FileInfo struct {
	Name     string // relative to the root, with slashes
	Size     int64
	Modified time.Time
	// Version changes whenever the content does. If it is empty, a [File] reads whatever is there.
	Version string
}

// File is one version of a file. It is safe for concurrent use.
type File interface {
	// ReadAt fills p. If the file no longer has that version, it gives the old bytes, or
	// fails with [ErrChanged]. A failure of a server wraps [ErrRemote].
	ReadAt(ctx context.Context, p []byte, offset int64) error
	Close() error
}

// FileKind is a [Kind] that needs no local path, and so can serve a bucket.
type FileKind interface {
	// OpenFiles is [Kind.Open] for a file or a directory in [Files].
	OpenFiles(ctx context.Context, from Source) (Shard, error)
}

// Source is an entry of a dataset, as a [FileKind] gets it.
type Source struct {
	Files Files
	Name  string // of the file or the directory, in Files
	// Listed is the file, or all the files below the directory. A change to them makes a new Source.
	Listed []FileInfo
	// Remote is set if each read is a round trip. Opening and verifying must then read no more than the
	// shard's description, and nothing if Memory has that.
	Remote bool
	Memory Memory // may be nil
	// Derived is a directory that only this entry uses, for files that can be made again. It need not
	// exist, anyone may delete it, and the router does when the entry has left the dataset.
	Derived string
}

// IsFile reports whether the entry is a file, and not a directory.
func (s *Source) IsFile() bool { return len(s.Listed) == 1 && s.Listed[0].Name == s.Name }

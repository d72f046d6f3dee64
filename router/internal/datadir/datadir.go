// Package datadir describes a data directory and its datasets to the router's other
// packages: where they are, which names are allowed, and what they share.
package datadir

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// CacheDir is the subdirectory of a data directory for all that can be made or fetched again.
const CacheDir = ".cache"

// Root is an open data directory.
type Root struct {
	Path    string
	Node    string // random, so it also differs from that of a copied directory
	Disk    durable.Disk
	Now     func() time.Time
	Native  *native.Kind
	Stores  *active.Pool
	Objects *objstore.Opener
	// Tasks counts the goroutines, and whatever stays open until its last reader is done.
	Tasks sync.WaitGroup
}

// Dataset is one subdirectory of a [Root].
type Dataset struct {
	*Root
	Name, Path string
	Ctx        context.Context // ends when the dataset closes
	Log        hclog.Logger
}

// Join returns the path of a name in the dataset's directory.
func (d *Dataset) Join(name string) string { return filepath.Join(d.Path, name) }

// NotFound returns the error for a dataset that doesn't exist.
func NotFound(dataset string) error {
	return classed.Errorf(classed.ErrNotFound, "there is no dataset %q", dataset)
}

// CheckName returns an error unless the name is allowed for a dataset.
func CheckName(dataset string) error {
	switch {
	case dataset == "" || len(dataset) > 255:
		return classed.Errorf(classed.ErrInvalid, "a dataset's name has 1 to 255 bytes")
	case strings.ContainsAny(dataset, `/\`) || strings.ContainsFunc(dataset, unicode.IsControl) ||
		!utf8.ValidString(dataset) || !filepath.IsLocal(dataset):
		return classed.Errorf(classed.ErrInvalid, "%q can't name a dataset: it must be a plain directory name", dataset)
	case lake.Hidden(dataset, func() bool { return false }): // a dataset is no key=value folder
		return classed.Errorf(classed.ErrInvalid, "%q can't name a dataset: names that start with . or _, or end in .tmp, are ignored", dataset)
	}
	return nil
}

// Exists is false only if the path is known not to exist. It doesn't follow a link.
func Exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// IsDir reports whether the path leads to a directory.
func IsDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// IsFile reports whether the path leads to a regular file.
func IsFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// RandomID returns 16 random hexadecimal digits.
func RandomID() string {
	var id [8]byte
	rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

// StoredRange is a range in a JSON file. Its bounds are microseconds, so that an
// unbounded side keeps its sign.
type StoredRange [2]int64

// StoreRange converts r.
func StoreRange(r span.Range) StoredRange { return StoredRange{int64(r.Start), int64(r.End)} }

// Range converts s back.
func (s StoredRange) Range() span.Range {
	return span.Range{Start: span.Time(s[0]), End: span.Time(s[1])}
}

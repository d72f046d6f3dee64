package archive

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

const (
	// Suffix ends the name of a stub.
	Suffix = ".archived"

	manifestName = "manifest.json"
	stubFileName = "archive.json"
	fileFormat   = 1 // of that file, of the list of uploads, and of an owner's file
)

// IsStub reports whether an entry of that name stands for an archived shard.
func IsStub(name string) bool {
	shard, found := strings.CutSuffix(name, Suffix)
	return found && local.IsShardName(filepath.Base(shard))
}

// stub is the content of archive.json, which lies beside the manifest in a stub's directory.
type stub struct {
	Format int    `json:"format"`
	URL    string `json:"url"`  // where the shard was put; only messages use it
	Name   string `json:"name"` // of its directory there
	// Versions are the files' versions after the upload. With them, the first read needs no listing.
	Versions map[string]string `json:"versions"`
}

// file is one of the files that a manifest lists.
type file struct {
	Name  string `json:"name"`
	Bytes int64  `json:"bytes"`
}

// Shard is the files of one archived shard. It is safe for concurrent use.
type Shard struct {
	// Location is where the archive was when the shard was opened. If that changes, the shard must be reopened.
	Location objstore.Location

	store    objstore.Store
	manifest []byte
	files    []file // the manifest is the last
	stored   bool   // whether a read of the manifest, as by a full check, goes to the store

	mu   sync.Mutex // guards stub.Versions
	stub stub
}

// Open returns the sealed shard that the stub at path stands for, and its files. It contacts no server.
func Open(ctx context.Context, d *datadir.Dataset, at objstore.Location, path string) (shardstore.Shard, *Shard, error) {
	s := &Shard{Location: at}
	err := readJSON(filepath.Join(path, stubFileName), &s.stub, &s.stub.Format)
	if err == nil && (!local.IsShardName(s.stub.Name) || s.stub.Versions == nil) {
		err = fmt.Errorf("%w: %s is not valid", shardstore.ErrDamaged, stubFileName)
	}
	if err == nil {
		err = s.readManifest(path)
	}
	if errors.Is(err, os.ErrNotExist) {
		err = fmt.Errorf("%w: %w", shardstore.ErrIncomplete, err)
	}
	if err != nil {
		return nil, nil, err
	}
	shard, err := s.open(ctx, d.Native)
	if err != nil {
		return nil, nil, err
	}
	if s.stored = true; at.URL == "" {
		err = fmt.Errorf("it was archived to %s, and %s has no archive setting: put that setting back", s.stub.URL, settings.FileName)
	} else {
		s.store, err = openStore(d, at)
	}
	if err != nil {
		return nil, nil, &shardstore.OpenError{Info: shard.Info(), Err: errors.Join(err, shard.Close())}
	}
	return shard, s, nil
}

func openStore(d *datadir.Dataset, at objstore.Location) (objstore.Store, error) {
	store, err := d.Objects.Open(at, d.Path)
	if err == nil && !store.Remote() {
		if inside, _ := filepath.Rel(d.Path, store.String()); filepath.IsLocal(inside) {
			return nil, fmt.Errorf("the archive %s is inside the dataset's directory: give archive.url a place outside it", store)
		}
	}
	return store, err
}

// readJSON reads one of this package's files into value, whose member format is its version.
func readJSON(path string, value any, format *int) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return decodeJSON(filepath.Base(path), data, value, format)
}

func decodeJSON(name string, data []byte, value any, format *int) error {
	switch err := json.Unmarshal(data, value); {
	case *format > fileFormat:
		return fmt.Errorf("%s has format version %d, and this timesplice reads up to %d: upgrade it", name, *format, fileFormat)
	case err != nil || *format < 1:
		return fmt.Errorf("%w: %s is not valid", shardstore.ErrDamaged, name)
	}
	return nil
}

// readManifest takes the list of files from the manifest in dir. Package native checks the rest of it.
func (s *Shard) readManifest(dir string) (err error) {
	if s.manifest, err = os.ReadFile(filepath.Join(dir, manifestName)); err != nil {
		return err
	}
	var manifest struct {
		Files []file `json:"files"`
	}
	if err := json.Unmarshal(s.manifest, &manifest); err != nil {
		return fmt.Errorf("%w: %s: %w", shardstore.ErrDamaged, manifestName, err)
	}
	s.files = slices.Concat(manifest.Files, []file{{manifestName, int64(len(s.manifest))}})
	return nil
}

// open returns the sealed shard. Until s.stored is set, its manifest comes from memory.
func (s *Shard) open(ctx context.Context, kind *native.Kind) (*native.Shard, error) {
	shard, err := kind.OpenFiles(ctx, shardstore.Source{Files: shardFiles{s}, Name: s.stub.Name, Listed: s.listed(), Remote: true})
	if err != nil {
		return nil, err
	}
	return shard.(*native.Shard), nil
}

// WriteStub makes the shard's stub in dir, and returns its name.
func (s *Shard) WriteStub(disk durable.Disk, dir string) (name string, _ error) {
	name = s.stub.Name + Suffix
	path := filepath.Join(dir, name)
	data, err := json.MarshalIndent(&s.stub, "", "  ")
	if err == nil {
		err = errors.Join(disk.RemoveAll(path), disk.Mkdir(path))
	}
	if err != nil {
		return name, err
	}
	return name, errors.Join(
		disk.Create(filepath.Join(path, stubFileName), append(data, '\n')),
		disk.Create(filepath.Join(path, manifestName), s.manifest),
		disk.SyncDir(path))
}

// Name returns the name of the shard's directory in the archive.
func (s *Shard) Name() string { return s.stub.Name }

// String returns the shard's URL or path.
func (s *Shard) String() string { return s.store.String() + "/" + s.stub.Name }

func (s *Shard) describe(f file) shardstore.FileInfo {
	s.mu.Lock()
	defer s.mu.Unlock()
	return shardstore.FileInfo{Name: s.stub.Name + "/" + f.Name, Size: f.Bytes, Version: s.stub.Versions[f.Name]}
}

func (s *Shard) listed() []shardstore.FileInfo {
	listed := make([]shardstore.FileInfo, len(s.files))
	for i, f := range s.files {
		listed[i] = s.describe(f)
	}
	return listed
}

// relist updates the versions of the files from a listing, and fails if a file is missing or has the wrong
// size. A version changes when the archive is copied elsewhere. The shard's checksums show whether the content
// changed too.
func (s *Shard) relist(ctx context.Context, files ...file) error {
	listed, err := s.store.List(ctx, s.stub.Name)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range files {
		i := slices.IndexFunc(listed, func(l shardstore.FileInfo) bool { return l.Name == s.stub.Name+"/"+f.Name })
		if i < 0 {
			return s.errMissing(f.Name)
		} else if listed[i].Size != f.Bytes {
			return fmt.Errorf("%w: %s/%s has %d bytes and should have %d", shardstore.ErrDamaged, s, f.Name, listed[i].Size, f.Bytes)
		}
		s.stub.Versions[f.Name] = listed[i].Version
	}
	return nil
}

func (s *Shard) errMissing(name string) error {
	cure := "put the shard back there, or copy it from a backup into the dataset"
	if s.stub.URL != s.Location.URL {
		cure = fmt.Sprintf("the shard was archived to %s, so set archive.url to that again, or copy the archive", s.stub.URL)
	}
	return fmt.Errorf("%w: the archive has no %s/%s: %s", shardstore.ErrDamaged, s, name, cure)
}

// readAt opens the file for each call, so it holds no file descriptor between calls.
func (s *Shard) readAt(ctx context.Context, f file, p []byte, offset int64) error {
	read := func() error {
		opened, err := s.store.Open(ctx, s.describe(f))
		if err != nil {
			return err
		}
		defer opened.Close()
		return opened.ReadAt(ctx, p, offset)
	}
	err := read()
	if errors.Is(err, shardstore.ErrChanged) {
		if err = s.relist(ctx, f); err == nil {
			err = read()
		}
	}
	return err
}

// shardFiles is the [shardstore.Files] of one shard.
type shardFiles struct{ *Shard }

func (s shardFiles) List(context.Context, string) ([]shardstore.FileInfo, error) {
	return s.listed(), nil
}

func (s shardFiles) Open(_ context.Context, info shardstore.FileInfo) (shardstore.File, error) {
	for _, f := range s.files {
		if info.Name == s.stub.Name+"/"+f.Name {
			return shardFile{s.Shard, f}, nil
		}
	}
	return nil, fmt.Errorf("%s: %w", info.Name, os.ErrNotExist)
}

type shardFile struct {
	shard *Shard
	file  file
}

func (f shardFile) ReadAt(ctx context.Context, p []byte, offset int64) error {
	if f.file.Name != manifestName || f.shard.stored {
		return f.shard.readAt(ctx, f.file, p, offset)
	}
	_, err := bytes.NewReader(f.shard.manifest).ReadAt(p, offset)
	return err
}

func (shardFile) Close() error { return nil }

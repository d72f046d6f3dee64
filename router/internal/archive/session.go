package archive

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// OwnersDir is the directory of an archive that has a file for each origin which writes to it.
const OwnersDir = "_owners"

// owner is the content of such a file.
type owner struct {
	Format int `json:"format"`
	// Directory distinguishes the dataset from a copy of its files.
	Directory string `json:"directory"`
	// Token is new in each session. It distinguishes the dataset from an older snapshot of its disk.
	Token string `json:"token"`
}

// Session is a series of changes to an archive. A dataset has one at a time.
type Session struct {
	dataset  *datadir.Dataset
	location objstore.Location
	store    objstore.Store
	uploads  *Uploads
	listed   map[string][]shardstore.FileInfo // by directory, as the session began
}

// Begin lists the archive. It fails if the manifest of one of the dataset's archived shards is missing there.
func Begin(ctx context.Context, at objstore.Location, uploads *Uploads, h *Holdings) (*Session, error) {
	s := &Session{dataset: uploads.dataset, location: at, uploads: uploads, listed: map[string][]shardstore.FileInfo{}}
	var err error
	if s.store, err = openStore(s.dataset, at); err != nil {
		return nil, err
	}
	files, err := s.store.List(ctx, "")
	if err != nil && (s.store.Remote() || !errors.Is(err, fs.ErrNotExist)) { // the first upload makes the directory
		return nil, err
	}
	for _, f := range files {
		s.listed[path.Dir(f.Name)] = append(s.listed[path.Dir(f.Name)], f)
	}
	for _, held := range h.Archived {
		if _, found := s.find(held.Shard.Name(), manifestName); !found {
			return nil, held.Shard.errMissing(manifestName)
		}
	}
	return s, nil
}

func (s *Session) find(dir, name string) (shardstore.FileInfo, bool) {
	for _, f := range s.listed[dir] {
		if path.Base(f.Name) == name {
			return f, true
		}
	}
	return shardstore.FileInfo{}, false
}

// put and remove run the disk's hook, so that a read-only dataset changes no archive.
func (s *Session) put(ctx context.Context, name string, content io.ReaderAt, size int64) error {
	if err := s.dataset.Disk.Allow("upload", s.store.String()+"/"+name); err != nil {
		return err
	}
	return s.store.Put(ctx, name, content, size)
}

func (s *Session) remove(ctx context.Context, name string) error {
	if err := s.dataset.Disk.Allow("delete", s.store.String()+"/"+name); err != nil {
		return err
	}
	return s.store.Delete(ctx, name)
}

// Claim records this directory as the writer of the origin's shards in the archive, and must come before any
// change. It fails if another directory is the writer, unless takeOver is set.
func (s *Session) Claim(ctx context.Context, directory string, takeOver bool) error {
	list := &s.uploads.stored
	last, found, err := s.readOwner(ctx)
	switch {
	case takeOver:
	case err != nil:
		return err
	case found && (last.Directory != directory || !slices.Contains(list.Tokens, last.Token)):
		return classed.Errorf(classed.ErrConflict, "another copy of dataset %q writes to the archive %s, so this one changes nothing there. If the other is gone "+
			"for good, as after a restore or a move to another disk, run `timesplice archive --take-over`; else give this one another archive.url", s.dataset.Name, s.store)
	}
	next := owner{fileFormat, directory, datadir.RandomID()}
	list.Tokens, s.uploads.unsaved = []string{last.Token, next.Token}, true
	data, err := json.Marshal(next)
	if err == nil {
		err = s.uploads.Save()
	}
	if err != nil {
		return err
	}
	return s.put(ctx, OwnersDir+"/"+list.Origin, bytes.NewReader(data), int64(len(data)))
}

func (s *Session) readOwner(ctx context.Context) (o owner, found bool, _ error) {
	info, found := s.find(OwnersDir, s.uploads.stored.Origin)
	if !found {
		return o, false, nil
	}
	f, err := s.store.Open(ctx, info)
	if err != nil {
		return o, true, err
	}
	defer f.Close()
	data := make([]byte, min(info.Size, 1<<16))
	if err := f.ReadAt(objstore.Fresh(ctx), data, 0); err != nil {
		return o, true, err
	}
	err = decodeJSON(s.store.String()+"/"+info.Name, data, &o, &o.Format)
	return o, true, err
}

// Adopt adds the origin's shards in the archive to the list of uploads, before a take-over. It fails if forked
// reports that another copy of the dataset wrote one of them, since that shard may hold records which this
// copy lacks.
func (s *Session) Adopt(ctx context.Context, forked func(shardstore.Info) bool) error {
	var own []shardstore.Info
	var others []string
	for _, name := range slices.Sorted(maps.Keys(s.listed)) {
		if _, whole := s.find(name, manifestName); !whole || strings.Contains(name, "/") {
			continue
		}
		shard, err := s.dataset.Native.OpenFiles(ctx, shardstore.Source{Files: s.store, Name: name, Listed: s.listed[name], Remote: true})
		if err != nil {
			return fmt.Errorf("can't tell who wrote %s/%s: %w", s.store, name, err)
		}
		info := shard.Info()
		_ = shard.Close() // it was only read
		switch {
		case info.Origin != s.uploads.stored.Origin:
		case forked(info):
			others = append(others, name)
		case name == NameOf(&info):
			own = append(own, info)
		}
	}
	if len(others) > 0 {
		return classed.Errorf(classed.ErrConflict, "the archive %s has shards that the other copy of dataset %q wrote after this one was made, and their records may be "+
			"nowhere else: move them out of the archive, or give this copy another archive.url. They are %s", s.store, s.dataset.Name, strings.Join(others, ", "))
	}
	for i := range own {
		s.uploads.add(&own[i])
	}
	return nil
}

// Upload copies the sealed shard in dir to the archive, and verifies the copy. It leaves alone a
// copy that is there already and intact, since other nodes may be reading it.
func (s *Session) Upload(ctx context.Context, dir string, info *shardstore.Info) (*Shard, error) {
	name := NameOf(info)
	if !local.IsShardName(name) {
		return nil, fmt.Errorf("its id %q can't be part of a name", info.ID)
	}
	uploaded := &Shard{Location: s.location, store: s.store, stub: stub{fileFormat, s.location.URL, name, map[string]string{}}}
	s.uploads.add(info)
	if err := errors.Join(uploaded.readManifest(dir), s.uploads.Save()); err != nil {
		return nil, err
	}
	shard, err := uploaded.open(ctx, s.dataset.Native)
	if err != nil {
		return nil, err
	}
	defer shard.Close()
	if _, found := s.find(name, manifestName); found {
		uploaded.stored = true
		if err := uploaded.verify(ctx, shard, uploaded.files); !errors.Is(err, shardstore.ErrDamaged) {
			return uploaded, err
		}
		uploaded.stored = false
	}
	last := len(uploaded.files) - 1
	for _, f := range uploaded.files[:last] {
		if err := s.putFile(ctx, filepath.Join(dir, f.Name), name+"/"+f.Name, f.Bytes); err != nil {
			return nil, err
		}
	}
	if err := uploaded.verify(ctx, shard, uploaded.files[:last]); err != nil {
		return nil, err
	}
	return uploaded, s.putManifest(ctx, uploaded, uploaded.files[last])
}

// verify learns the versions of the files, and compares the archive's copy with its checksums.
func (s *Shard) verify(ctx context.Context, shard *native.Shard, files []file) error {
	if err := s.relist(ctx, files...); err != nil {
		return err
	}
	if err := shard.VerifyContent(ctx); err != nil {
		return fmt.Errorf("its copy %s: %w", s, err)
	}
	return nil
}

func (s *Session) putManifest(ctx context.Context, shard *Shard, f file) error {
	stored := make([]byte, f.Bytes)
	err := s.put(ctx, shard.Name()+"/"+f.Name, bytes.NewReader(shard.manifest), f.Bytes)
	if err == nil {
		err = shard.relist(ctx, f)
	}
	if err == nil {
		err = shard.readAt(objstore.Fresh(ctx), f, stored, 0)
	}
	if err == nil && !bytes.Equal(stored, shard.manifest) {
		return fmt.Errorf("its copy %s: %w: %s differs from what was sent", shard, shardstore.ErrDamaged, f.Name)
	}
	return err
}

func (s *Session) putFile(ctx context.Context, from, to string, size int64) error {
	f, err := os.Open(from)
	if err != nil {
		return err
	}
	defer f.Close()
	return s.put(ctx, to, f, size)
}

// Delete removes shards from the archive and from the list of uploads, and returns those that it removed.
func (s *Session) Delete(ctx context.Context, names []string) (deleted []string, err error) {
	for _, name := range names {
		if err = s.deleteShard(ctx, name); err != nil {
			break
		}
		deleted, s.uploads.unsaved = append(deleted, name), true
		s.uploads.stored.Shards = slices.DeleteFunc(s.uploads.stored.Shards, func(u upload) bool { return u.Name == name })
	}
	return deleted, errors.Join(err, s.uploads.Save())
}

func (s *Session) deleteShard(ctx context.Context, name string) error {
	if err := s.remove(ctx, name+"/"+manifestName); err != nil {
		return err
	}
	files, err := s.store.List(ctx, name)
	for i := 0; i < len(files) && err == nil; i++ {
		// Evict the file from the cache before deleting it, since only this listing gives its cache key. The time is
		// cleared to match the key under which a [Shard] reads.
		files[i].Modified = time.Time{}
		if err = objstore.Evict(ctx, s.store, files[i]); err == nil {
			err = s.remove(ctx, files[i].Name)
		}
	}
	return err
}

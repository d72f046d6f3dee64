package native

import (
	"container/list"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/shardstore/native/internal/block"
	"github.com/timesplice/timesplice/shardstore/native/internal/tables"
)

// address names a chunk within its shard.
type address struct{ block, chunk uint32 }

// indexBlock is the block number of the index and the statistics, which are written last and so need the greatest keys.
const indexBlock = math.MaxUint32

const checksumBytes = 8

func (a address) number() uint64 { return uint64(a.block)<<32 | uint64(a.chunk) }

func (a address) key() []byte { return binary.BigEndian.AppendUint64(nil, a.number()) }

func (a address) String() string {
	switch {
	case a == address{block: indexBlock}:
		return "the index"
	case a.block == indexBlock:
		return fmt.Sprintf("the statistics of chunk %d", a.chunk)
	case a.chunk >= block.BloomOf:
		return fmt.Sprintf("the filter of chunk %d of block %d", a.chunk-block.BloomOf, a.block)
	}
	return fmt.Sprintf("chunk %d of block %d", a.chunk, a.block)
}

// checksum covers the data, its address and, through the seed, its shard.
func (a address) checksum(seed hex64, data []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(uint64(seed))
	_, _ = d.Write(a.key()) // a Digest never fails
	_, _ = d.Write(data)
	return d.Sum64()
}

// stripChecksum verifies and removes the checksum that ends a stored chunk.
func (a address) stripChecksum(seed hex64, value []byte) ([]byte, error) {
	n := len(value) - checksumBytes
	if n < 0 || binary.BigEndian.Uint64(value[n:]) != a.checksum(seed, value[:n]) {
		return nil, errors.New("wrong checksum")
	}
	return value[:n], nil
}

// database is the Badger database of a shard, which the pool opens and closes.
type database struct {
	disk     disk
	dir      string
	manifest *manifest

	checked sync.Map // file name → its fs.FileInfo from when its checksum was last verified

	mu     sync.Mutex // held while opening
	tables []*tables.Table

	// The pool's lock guards these.
	element *list.Element
	users   int
	retired bool // to be closed by its last user
}

// openFile opens a file, verifies it against the manifest, and calls use. It skips the
// checksum if the file has the identity and modification time of the last verification.
func (db *database) openFile(ctx context.Context, want file, use func(*os.File) error) error {
	if err := want.checkSize(db.dir); err != nil {
		return err
	}
	return db.disk.open(ctx, filepath.Join(db.dir, want.Name), func(f *os.File) error {
		now, err := f.Stat()
		if err != nil {
			return err
		}
		checked, _ := db.checked.Load(want.Name)
		if then, ok := checked.(os.FileInfo); !ok || !os.SameFile(then, now) || !then.ModTime().Equal(now.ModTime()) {
			if err := want.checkContent(f); err != nil {
				return err
			}
			db.checked.Store(want.Name, now)
		}
		return use(f)
	})
}

func (db *database) verify(ctx context.Context) error {
	m, err := db.disk.readManifest(ctx, db.dir)
	if err != nil {
		return err
	}
	if err := db.manifest.checkSame(m); err != nil {
		return err
	}
	// The sizes come first, so that a copy in progress is refused before anything is read.
	for _, f := range m.Files {
		if err := f.checkSize(db.dir); err != nil {
			return err
		}
	}
	db.checked.Clear()
	for _, f := range m.Files {
		if err := db.openFile(ctx, f, func(*os.File) error { return nil }); err != nil {
			return err
		}
	}
	return nil
}

func (db *database) open(ctx context.Context) ([]*tables.Table, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	files := db.manifest.Files
	for _, want := range files[len(db.tables) : len(files)-1] {
		err := db.openFile(ctx, want, func(f *os.File) error {
			t, err := tables.Open(f, want.Bytes)
			if err == nil {
				db.tables = append(db.tables, t)
			}
			return err
		})
		if errors.Is(err, tables.ErrUnreadable) {
			err = damaged("%s: %w", want.Name, err)
		}
		if err != nil {
			return nil, err
		}
	}
	return db.tables, nil
}

// read returns a chunk that matches its checksum, reusing buf.
func (db *database) read(ctx context.Context, at address, buf []byte) ([]byte, error) {
	open, err := db.open(ctx)
	if err != nil {
		return nil, err
	}
	value, err := tables.Get(open, at.key(), buf)
	if err == nil {
		value, err = at.stripChecksum(db.manifest.Seed, value)
	}
	if err != nil {
		db.checked.Clear()
		return nil, damaged("%s: %w", at, err)
	}
	return value, nil
}

// close must not be called while db has users.
func (db *database) close() {
	for _, t := range db.tables {
		t.Close()
	}
	db.tables = nil
}

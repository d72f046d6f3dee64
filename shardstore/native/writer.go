package native

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
	"github.com/timesplice/timesplice/shardstore/native/internal/tables"
)

var errWriterDone = errors.New("the shard is already finished or aborted")

// Writer writes one shard, in memory that doesn't grow with its size. It is not
// safe for concurrent use, and must be ended with Finish or Abort. After one failure
// all calls fail, so a shard that lacks a record is never finished.
type Writer struct {
	// Lineage, if it is set before Finish, goes into the manifest.
	Lineage []shardstore.Run
	// Names are the names that the sources had for the id, the start and the end. If set before Finish,
	// they go into the manifest.
	Names expr.Names
	// Before, if set before Add, is called before each file operation, and fails it by returning an error.
	Before func(op, path string) error
	// NoSync, if set before Add, skips syncing, for a shard that can be rebuilt. A crash may then damage
	// the shard, which reads detect.
	NoSync bool

	dir       string
	block     block.Builder
	lastStart span.Time
	lastID    []byte
	err       error

	// While the caller fills a block, a goroutine stores the previous block. That goroutine owns the
	// fields from previous to index.
	storing  errgroup.Group
	previous block.Block
	manifest manifest
	table    tables.Builder
	index    []byte
}

// Create starts a shard in dir, which must be empty if it exists.
func Create(dir string) (*Writer, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	if len(entries) > 0 {
		return nil, fmt.Errorf("can't write a shard to %s: it is not empty", dir)
	}
	return &Writer{dir: dir, manifest: manifest{Seed: hex64(rand.Uint64())}, lastStart: span.Min}, nil
}

// Add appends a copy of r, whose key must be greater than the previous key. Add
// doesn't validate text: [shardstore.Record.Check] is the caller's job.
func (w *Writer) Add(r *shardstore.Record) error {
	if w.err != nil {
		return w.err
	}
	if err := w.add(r); err != nil {
		w.err = fmt.Errorf("record %.100q at %s: %w", r.ID, r.Start, err)
	} else if w.block.Full() {
		w.err = w.flushBlock()
	}
	return w.err
}

func (w *Writer) add(r *shardstore.Record) error {
	if r.ID == "" || len(r.ID) > shardstore.MaxIDBytes ||
		!r.Start.Valid() || r.End < r.Start || (!r.End.Valid() && r.End != span.Max) {
		return r.Check()
	}
	if r.Start < w.lastStart || (r.Start == w.lastStart && r.ID <= string(w.lastID)) {
		return fmt.Errorf("keys must ascend, but it follows %.100q at %s", w.lastID, w.lastStart)
	}
	w.lastStart, w.lastID = r.Start, append(w.lastID[:0], r.ID...)
	return w.block.Add(r)
}

func (w *Writer) put(at address, data []byte) {
	w.table.Put(at.key(), binary.BigEndian.AppendUint64(data, at.checksum(w.manifest.Seed, data)))
}

// flushBlock waits until the previous block is stored, and starts to store this one.
func (w *Writer) flushBlock() error {
	if err := w.storing.Wait(); err != nil {
		return err
	}
	w.block.Cut(&w.previous)
	w.storing.Go(w.store)
	// Storing takes longer than filling. So yield this core to the storing goroutine, and let the caller
	// wait for another core to wake.
	runtime.Gosched()
	return nil
}

// store encodes the previous block, and writes the table if that fills it.
func (w *Writer) store() error {
	m := &w.manifest
	summary := w.previous.Encode(func(chunk int, data []byte) { w.put(address{uint32(m.Blocks), uint32(chunk)}, data) })
	w.index = summary.Append(w.index)
	m.Blocks++
	m.Records += int64(summary.Rows)
	m.Reach = m.Reach.Hull(span.Range{Start: summary.First.Start, End: summary.TopEnd})
	if w.table.Full() {
		return w.flushTable()
	}
	return nil
}

func (w *Writer) flushTable() error {
	return w.addFile(tables.Name(len(w.manifest.Files)), w.table.Finish())
}

func (w *Writer) addFile(name string, data []byte) error {
	w.manifest.Files = append(w.manifest.Files, file{name, int64(len(data)), hex64(xxhash.Sum64(data))})
	return w.create(name, data)
}

func (w *Writer) create(name string, data []byte) error {
	if w.NoSync {
		return os.WriteFile(filepath.Join(w.dir, name), data, 0o666)
	}
	return durable.Disk(w.Before).Create(filepath.Join(w.dir, name), data)
}

// Finish completes the shard, which covers r, and returns its Info. The files are then
// synced to disk; syncing the parent directory is the caller's job.
func (w *Writer) Finish(id, origin string, generation uint64, r span.Range) (shardstore.Info, error) {
	if w.err == nil && w.block.Rows() > 0 {
		w.err = w.flushBlock()
	}
	if w.err = cmp.Or(w.err, w.storing.Wait()); w.err != nil {
		return shardstore.Info{}, w.err
	}
	m := &w.manifest
	m.ID, m.Origin, m.Generation, m.Range, m.Fields = id, origin, generation, r, w.block.Names
	m.Format, m.Lineage, m.Names, m.Profiles = 1, w.Lineage, w.Names, encodeProfiles(w.block.Profiles(&w.previous))
	if version := w.previous.Version(); version > m.Format {
		m.ChunkFormat = version
	}
	if w.err = w.writeRest(); w.err != nil {
		return shardstore.Info{}, w.err
	}
	info := m.info()
	*w = Writer{err: errWriterDone}
	return info, nil
}

// writeRest writes the index, the statistics, the last table and the manifests.
func (w *Writer) writeRest() error {
	w.put(address{block: indexBlock}, w.index)
	totals := w.previous.Stats(func(chunk int, data []byte) { w.put(address{indexBlock, uint32(chunk)}, data) })
	w.manifest.Stats = packedStats(expr.PackStats(totals))
	if err := w.flushTable(); err != nil {
		return err
	}
	list, err := tables.Manifest(len(w.manifest.Files))
	if err != nil {
		return err
	}
	if err := w.addFile(tables.ManifestName, list); err != nil {
		return err
	}
	return w.writeManifest()
}

func (w *Writer) writeManifest() error {
	m := &w.manifest
	if err := m.check(); err != nil {
		return err
	}
	data, err := m.encode()
	if err != nil {
		return err
	}
	if m.bytes = int64(len(data)); m.bytes > maxManifestBytes {
		return fmt.Errorf("the names of the shard's %d fields take more than %d MiB", len(m.Fields), maxManifestBytes>>20)
	}
	if back, err := decodeManifest(data); err != nil || back.Range != m.Range || back.ID != m.ID || back.Origin != m.Origin {
		return fmt.Errorf("a manifest can't hold the id %q, the origin %q and the range %s", m.ID, m.Origin, m.Range)
	}
	if err := w.create(manifestName, data); err != nil || w.NoSync {
		return err
	}
	return durable.Disk(w.Before).SyncDir(w.dir)
}

// Abort removes the directory, unless Finish has succeeded.
func (w *Writer) Abort() {
	_ = w.storing.Wait() // the files are removed whether or not it failed
	w.table.Discard()
	if w.dir != "" {
		_ = durable.Disk(w.Before).RemoveAll(w.dir) // the caller reports the error that caused the abort
	}
	*w = Writer{err: errWriterDone}
}

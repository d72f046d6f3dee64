package filestore

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native"
)

// part is a sealed shard with some of a file's records. Its last user deletes it.
type part struct {
	pin.Pin
	*native.Shard // nil until it is written or opened

	sealed    *native.Kind
	dir       string
	temporary bool
	keep      atomic.Bool // the next start may use it, unless it is temporary
}

func (p *pool) partAt(dir string) *part {
	made := &part{sealed: p.sealed, dir: dir}
	made.Free = func() {
		if made.Shard != nil {
			_ = made.Close() // it never fails
		}
		if made.temporary || !made.keep.Load() {
			_ = os.RemoveAll(dir) // the next start tries again
		}
		if made.temporary {
			p.temp.release()
		}
	}
	return made
}

// newPart makes the empty directory of a part: in parent, or else among the temporary files.
func (p *pool) newPart(parent string) (*part, error) {
	name := strings.ToLower(rand.Text()[:16])
	if parent != "" {
		dir := filepath.Join(parent, name)
		if err := os.MkdirAll(dir, 0o777); err == nil {
			return p.partAt(dir), nil
		} else if !durable.ReadOnly(err) && !errors.Is(err, syscall.ENOTDIR) {
			return nil, err
		}
	}
	parent, err := p.temp.acquire()
	if err != nil {
		return nil, err
	}
	made := p.partAt(filepath.Join(parent, name))
	made.temporary = true
	return made, nil
}

func (p *part) name() string { return filepath.Base(p.dir) }

func (p *part) parent() string { return filepath.Dir(p.dir) }

// write stores the records, and opens the part.
func (p *part) write(ctx context.Context, sorted iter.Seq[*shardstore.Record], names expr.Names) error {
	w, err := native.Create(p.dir)
	if err != nil {
		return err
	}
	defer w.Abort()
	w.NoSync = true
	n := 0
	for r := range sorted {
		if err = w.Add(r); err == nil && n%4096 == 0 {
			err = ctx.Err()
		}
		if n++; err != nil {
			return err
		}
		names.NoteID(r.ID)
	}
	if err := ctx.Err(); err != nil { // the records may have ended early
		return err
	}
	w.Names = names
	if _, err := w.Finish(p.name(), kindName, 1, span.All()); err != nil {
		return err
	}
	return p.open(ctx)
}

// hashed yields the records, and adds the hash of each to sum.
func hashed(records iter.Seq[*shardstore.Record], sum *uint64) iter.Seq[*shardstore.Record] {
	return func(yield func(*shardstore.Record) bool) {
		var text []byte
		add := func(s string) { text = append(binary.AppendUvarint(text, uint64(len(s))), s...) }
		for r := range records {
			text = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(text[:0], uint64(r.Start)), uint64(r.End))
			add(r.ID)
			for _, f := range r.Fields {
				add(f.Name)
				add(f.Value)
				text = append(text, byte(f.Type))
			}
			if *sum += xxhash.Sum64(text); !yield(r) {
				return
			}
		}
	}
}

func (p *part) open(ctx context.Context) error {
	shard, err := p.sealed.Open(ctx, p.dir)
	if errors.Is(err, shardstore.ErrOtherKind) {
		return &fs.PathError{Op: "open", Path: p.dir, Err: fs.ErrNotExist}
	} else if err != nil {
		return err
	}
	if p.Shard = shard.(*native.Shard); p.Info().ID != p.name() {
		return &fs.PathError{Op: "open", Path: p.dir, Err: shardstore.ErrDamaged}
	}
	return nil
}

// isLost reports whether a part can't be read or written because its files have been deleted or damaged.
func isLost(err error) bool {
	return errors.Is(err, shardstore.ErrDamaged) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)
}

func isSystemError(err error) bool {
	_, ok := errors.AsType[syscall.Errno](err)
	return ok
}

package ingest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"sync"
)

// ErrSpill is a fault of temporary files, and not of the input.
var ErrSpill = errors.New("can't sort on disk")

// space is the memory that a batch may take, and the files that it has taken.
type space struct {
	memory int64
	dir    string

	mu    sync.Mutex
	files []*spillFile
}

// mostRuns is how many runs are merged at a time. A block of each takes half the memory.
const mostRuns = 128

func (s *space) blockBytes() int { return int(min(s.memory/(2*mostRuns), 128<<10)) }

// create returns a file without a name, which not even a kill can leave behind.
func (s *space) create() (*spillFile, error) {
	file, err := os.CreateTemp(s.dir, ".sort-*.tmp")
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSpill, err)
	}
	f := &spillFile{file: file, named: os.Remove(file.Name()) != nil}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.files = append(s.files, f)
	return f, nil
}

// writer returns a writer of a run at the end of file, or in memory if that is nil.
func (s *space) writer(file *spillFile) *runWriter {
	w := &runWriter{run: run{file: file}, blockBytes: s.blockBytes()}
	if file != nil {
		w.run.offset = file.size
	}
	return w
}

// successor returns a writer for the merger of runs: to a new file, if one of them is in one.
func (s *space) successor(runs []run) (*runWriter, error) {
	if !slices.ContainsFunc(runs, func(r run) bool { return r.file != nil }) {
		return s.writer(nil), nil
	}
	file, err := s.create()
	return s.writer(file), err
}

// release frees the files of runs. Those must hold no other run that is still needed.
func (s *space) release(runs []run) {
	for _, r := range runs {
		if r.file != nil {
			r.file.close()
		}
	}
}

func (s *space) close() {
	for _, f := range s.files {
		f.close()
	}
}

// spillFile holds runs one after another, so that any number of them takes one
// descriptor. Before each block stand its length and its CRC-32, 4 bytes each.
type spillFile struct {
	file  *os.File
	size  int64
	buf   []byte // for writing
	named bool   // Windows removes no file that is open
}

const blockHead = 8

func (f *spillFile) write(block string) error {
	f.buf = append(append(f.buf[:0], make([]byte, blockHead)...), block...)
	binary.LittleEndian.PutUint32(f.buf, uint32(len(block)))
	binary.LittleEndian.PutUint32(f.buf[4:], crc32.ChecksumIEEE(f.buf[blockHead:]))
	if _, err := f.file.Write(f.buf); err != nil {
		return fmt.Errorf("%w: %w", ErrSpill, err)
	}
	f.size += int64(len(f.buf))
	return nil
}

// read returns the block at offset, in buf if that has room. It must end by end.
func (f *spillFile) read(buf []byte, offset, end int64) ([]byte, error) {
	var head [blockHead]byte
	_, err := f.file.ReadAt(head[:], offset)
	size := int64(binary.LittleEndian.Uint32(head[:]))
	if err == nil && size > 0 && offset+blockHead+size <= end {
		buf = slices.Grow(buf[:0], int(size))[:size]
		_, err = f.file.ReadAt(buf, offset+blockHead)
		if err == nil && crc32.ChecksumIEEE(buf) == binary.LittleEndian.Uint32(head[4:]) {
			return buf, nil
		}
	}
	if err == nil {
		err = errors.New("it is not what was written")
	}
	return nil, fmt.Errorf("%w: reading byte %d on of %s: %w", ErrSpill, offset, f.file.Name(), err)
}

// close may be repeated. Nothing in the file is wanted any more, so nothing can fail.
func (f *spillFile) close() {
	if f.file.Close() == nil && f.named {
		_ = os.Remove(f.file.Name())
	}
}

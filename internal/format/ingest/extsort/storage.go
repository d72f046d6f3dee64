package extsort

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/internal/base/tempfile"
)

// storage is a sorter's memory budget and its temporary files.
type storage struct {
	memory int64
	dir    string

	mu    sync.Mutex
	files []*spillFile
}

// maxFanIn is how many runs are merged at once. With one block of each in memory, they use at most half the budget.
const maxFanIn = 128

func (s *storage) blockBytes() int { return int(min(s.memory/(2*maxFanIn), 128<<10)) }

func (s *storage) create() (*spillFile, error) {
	file, err := tempfile.Create(s.dir)
	if err != nil {
		return nil, tempfile.Failed(err)
	}
	f := &spillFile{File: file}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.files = append(s.files, f)
	return f, nil
}

// writer returns a writer that appends a run to file, or keeps it in memory if file is nil.
func (s *storage) writer(file *spillFile) *runWriter {
	w := &runWriter{run: run{file: file}, blockBytes: s.blockBytes()}
	if file != nil {
		w.run.offset = file.size
	}
	return w
}

// writerFor returns a writer for the result of merging runs: to a new file if any of them is on disk.
func (s *storage) writerFor(runs []run) (*runWriter, error) {
	if !slices.ContainsFunc(runs, func(r run) bool { return r.file != nil }) {
		return s.writer(nil), nil
	}
	file, err := s.create()
	return s.writer(file), err
}

// release closes the files of runs. The files must hold no other run that is still needed.
func (s *storage) release(runs []run) {
	for _, r := range runs {
		if r.file != nil {
			_ = r.file.Close() // its content is no longer needed
		}
	}
}

func (s *storage) close() {
	for _, f := range s.files {
		_ = f.Close() // release may have closed it already
	}
}

// spillFile holds runs one after another, so that any number of them needs one descriptor. Each
// block is preceded by its length and its CRC-32, 4 bytes each.
type spillFile struct {
	*tempfile.File
	size int64
	buf  []byte // for writing
}

const blockHeaderBytes = 8

func (f *spillFile) write(block string) error {
	f.buf = append(append(f.buf[:0], make([]byte, blockHeaderBytes)...), block...)
	binary.LittleEndian.PutUint32(f.buf, uint32(len(block)))
	binary.LittleEndian.PutUint32(f.buf[4:], crc32.ChecksumIEEE(f.buf[blockHeaderBytes:]))
	if _, err := f.Write(f.buf); err != nil {
		return tempfile.Failed(err)
	}
	f.size += int64(len(f.buf))
	return nil
}

// read returns the block at offset, reusing buf. The block must not extend past end.
func (f *spillFile) read(buf []byte, offset, end int64) ([]byte, error) {
	var head [blockHeaderBytes]byte
	_, err := f.ReadAt(head[:], offset)
	size := int64(binary.LittleEndian.Uint32(head[:]))
	if err == nil && size > 0 && offset+blockHeaderBytes+size <= end {
		buf = slices.Grow(buf[:0], int(size))[:size]
		_, err = f.ReadAt(buf, offset+blockHeaderBytes)
		if err == nil && crc32.ChecksumIEEE(buf) == binary.LittleEndian.Uint32(head[4:]) {
			return buf, nil
		}
	}
	if err == nil {
		err = errors.New("the block is corrupt")
	}
	return nil, tempfile.Failed(fmt.Errorf("reading the block at byte %d of %s: %w", offset, f.Name(), err))
}

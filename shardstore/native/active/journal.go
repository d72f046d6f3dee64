package active

import (
	"errors"
	"os"
)

// journalChunk is how many bytes of a journal are in memory at a time.
const journalChunk = 1 << 20

// Journal buffers changes that are to be replayed in another store. All but the last
// chunk are in a temporary file, which needn't survive a crash.
type Journal struct {
	dir     string
	file    *os.File // nil until the first chunk is full
	chunks  []int    // the sizes of the chunks in the file
	last    []byte
	changes int
	err     error
}

// NewJournal returns an empty journal whose file will be in dir. It must be closed.
func NewJournal(dir string) *Journal { return &Journal{dir: dir} }

// Len returns the number of changes.
func (j *Journal) Len() int { return j.changes }

// Append adds changes. If it fails, [Journal.Each] returns the error.
func (j *Journal) Append(changes []Change) {
	j.changes += len(changes)
	for i := 0; i < len(changes) && j.err == nil; i++ {
		if j.last = appendEntry(j.last, &changes[i]); len(j.last) >= journalChunk {
			j.err = j.flush()
		}
	}
}

func (j *Journal) flush() (err error) {
	if j.file == nil {
		if j.file, err = os.CreateTemp(j.dir, "journal-*.tmp"); err != nil {
			return err
		}
	}
	_, err = j.file.Write(j.last)
	j.chunks, j.last = append(j.chunks, len(j.last)), j.last[:0]
	return err
}

// Each calls do with the changes in order, a chunk at a time.
func (j *Journal) Each(do func([]Change) error) error {
	visit := func(chunk []byte, err error) error {
		if err != nil || len(chunk) == 0 {
			return err
		}
		changes, err := decodeChanges(chunk)
		if err != nil {
			return err
		}
		return do(changes)
	}
	err, offset := j.err, int64(0)
	for i := 0; i < len(j.chunks) && err == nil; i++ {
		chunk := make([]byte, j.chunks[i])
		_, err = j.file.ReadAt(chunk, offset)
		err, offset = visit(chunk, err), offset+int64(len(chunk))
	}
	return visit(j.last, err)
}

// Close deletes the file.
func (j *Journal) Close() error {
	if j.file == nil {
		return nil
	}
	return errors.Join(j.file.Close(), os.Remove(j.file.Name()))
}

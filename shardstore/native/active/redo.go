package active

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"

	"github.com/timesplice/timesplice/internal/durable"
	"github.com/timesplice/timesplice/shardstore"
)

// The redo file holds a batch that takes several transactions: a CRC-32, then
// each change's key and value behind their lengths. Applying a change twice is
// harmless, so whoever finds the file applies all of it.
const redoFile = "REDO"

func writeRedo(disk durable.Disk, dir string, changes []Change) error {
	data := make([]byte, 4, footprint(changes))
	var scratch []byte
	for i := range changes {
		scratch = appendKey(scratch[:0], changes[i].Key())
		data = appendText(data, string(scratch))
		scratch = appendValue(scratch[:0], &changes[i])
		data = appendText(data, string(scratch))
	}
	binary.BigEndian.PutUint32(data, crc32.ChecksumIEEE(data[4:]))
	if err := disk.Replace(filepath.Join(dir, redoFile), data); err != nil {
		// Left behind, it would undo later writes at the next start.
		return errors.Join(err, removeRedo(disk, dir))
	}
	return nil
}

func readRedo(dir string) ([]Change, error) {
	data, err := os.ReadFile(filepath.Join(dir, redoFile))
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if len(data) < 4 || binary.BigEndian.Uint32(data) != crc32.ChecksumIEEE(data[4:]) {
		return nil, fmt.Errorf("%w: %s has a wrong checksum", shardstore.ErrDamaged, redoFile)
	}
	var changes []Change
	for rest := string(data[4:]); rest != ""; {
		key, tail, _ := cutText(rest)
		value, tail, ok := cutText(tail)
		var c Change
		if !ok || len(key) < 8 || c.decode(readKey([]byte(key)), []byte(value)) != nil {
			return nil, errGarbled
		}
		changes, rest = append(changes, c), tail
	}
	return changes, nil
}

func removeRedo(disk durable.Disk, dir string) error {
	if err := disk.RemoveAll(filepath.Join(dir, redoFile)); err != nil {
		return err
	}
	return disk.SyncDir(dir)
}

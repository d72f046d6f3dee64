package active

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
)

// The redo file holds a batch that takes several transactions: a CRC-32, then
// each change as an entry. Applying a change twice is harmless, so recovery applies
// the whole file.
const redoFile = "REDO"

func writeRedo(disk durable.Disk, dir string, changes []Change) error {
	data := make([]byte, 4, footprint(changes))
	for i := range changes {
		data = appendEntry(data, &changes[i])
	}
	binary.BigEndian.PutUint32(data, crc32.ChecksumIEEE(data[4:]))
	return disk.Replace(filepath.Join(dir, redoFile), data)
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
	return decodeChanges(data[4:])
}

func decodeChanges(data []byte) ([]Change, error) {
	var changes []Change
	for rest := string(data); rest != ""; {
		e, tail, ok := cutEntry(rest)
		var c Change
		if !ok || c.decode(e) != nil {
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

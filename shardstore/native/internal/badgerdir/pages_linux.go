package badgerdir

import (
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	sst "github.com/dgraph-io/badger/v4/table"
	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// DropPages removes the pages of db's mapped tables from the process's resident memory.
// They stay in the system's page cache, from where the next read maps them again.
func DropPages(db *badger.DB, dir string) {
	// A compaction may unmap a table at any time, and madvise would then erase whatever
	// took its address. An iterator pins the tables that exist when it is created, so
	// only tables that are listed both before and after that are touched.
	before := db.Tables()
	txn := db.NewTransaction(false)
	defer txn.Discard()
	it := txn.NewIterator(badger.IteratorOptions{})
	defer it.Close()
	kept := map[string]uint64{} // their inodes, by path
	for _, t := range db.Tables() {
		var file unix.Stat_t
		path, err := filepath.EvalSymlinks(sst.NewFilename(t.ID, dir))
		if err == nil && unix.Stat(path, &file) == nil && slices.ContainsFunc(before, func(b badger.TableInfo) bool { return b.ID == t.ID }) {
			kept[path] = file.Ino
		}
	}
	self, err := procfs.Self()
	if err != nil {
		return
	}
	mappings, _ := self.ProcMaps() // after a failure, the pages stay resident
	for _, m := range mappings {
		if inode, ok := kept[m.Pathname]; ok && inode == m.Inode {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, m.StartAddr, m.EndAddr-m.StartAddr, unix.MADV_DONTNEED) // it is only advice
		}
	}
}

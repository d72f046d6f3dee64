package active

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	sst "github.com/dgraph-io/badger/v4/table"
	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// Badger maps its tables, and each page that it has written or read then counts as the
// process's memory, so a store would take as much as it holds. Giving the pages up
// leaves them in the system's cache, from where the next read maps them again.

// boundPages gives up the pages of the open databases once the process has mapped in
// more than half the pool's memory since it had least. It returns the least from now on.
func (p *Pool) boundPages(least int64) int64 {
	if mapped := residentInFiles(); mapped-least <= p.memory/2 {
		return min(least, mapped)
	}
	p.mu.Lock()
	stores := slices.Collect(maps.Keys(p.open))
	p.mu.Unlock()
	all := true
	for _, s := range stores {
		if !s.mu.TryLock() { // it may be waiting for the pool
			all = false
			continue
		}
		if s.db != nil {
			dropPages(s.db, s.dir.stable)
		}
		s.mu.Unlock()
	}
	if !all {
		return least
	}
	return residentInFiles()
}

func residentInFiles() int64 {
	var pages [3]int64
	text, _ := os.ReadFile("/proc/self/statm") // without it, nothing counts as mapped
	_, _ = fmt.Sscan(string(text), &pages[0], &pages[1], &pages[2])
	return pages[2] * int64(os.Getpagesize())
}

// dropPages must name no table that a compaction may unmap meanwhile, since the advice
// would erase whatever took its address. An iterator keeps the tables that it began
// with, and those include every table that was there both before and after.
func dropPages(db *badger.DB, dir string) {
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
	mappings, _ := self.ProcMaps() // without them, the pages stay
	for _, m := range mappings {
		if inode, ok := kept[m.Pathname]; ok && inode == m.Inode {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, m.StartAddr, m.EndAddr-m.StartAddr, unix.MADV_DONTNEED) // it is only advice
		}
	}
}

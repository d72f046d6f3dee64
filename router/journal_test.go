package router

import (
	"strings"
	"sync"
	"testing"
	"time"
)

func TestWritesDoNotWaitForABackup(t *testing.T) {
	var n *node
	var during sync.Once
	records := series(0, 21, 1)
	n = newNode(t, Options{ShardRecords: 10, leastAllowance: 1, writePatience: time.Millisecond, disk: func(_, path string) error {
		if strings.Contains(path, backupsDir) && strings.Contains(path, homeDir) {
			during.Do(func() {
				n.write(records[1:20]...)
				if err := n.Write(n.ctx, "d", records[20:]); err != nil {
					t.Error(err)
				}
			})
		}
		return nil
	}})
	n.write(records[0])
	_, err := n.d().Backup(n.ctx)
	must(t, err)
	n.expect(everything, records...)
}

func TestRewritesThatWaitForTheirTurnKeepNoStoreOpen(t *testing.T) {
	n, records := newNode(t, Options{ShardRecords: 10, WriteMemory: 1}), series(0, 12, 1)
	n.choreTurns <- struct{}{}
	for _, name := range []string{"a", "b", "c", "d"} { // more than may be open at once
		must(t, n.Write(n.ctx, name, records[:11]))
		d := n.loaded(name)
		eventually(t, "the rollover to begin", func() bool {
			d.writeMu.Lock()
			defer d.writeMu.Unlock()
			return d.journal != nil
		})
		must(t, n.Write(n.ctx, name, records[11:]))
	}
	<-n.choreTurns
	n.settle()
	n.expect(everything, records...)
	if len(n.sealed()) != 1 {
		t.Fatalf("%d shards are sealed", len(n.sealed()))
	}
}

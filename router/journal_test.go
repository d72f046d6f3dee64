package router

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/write"
)

func TestWritesDoNotWaitForABackup(t *testing.T) {
	var n *node
	var during sync.Once
	records := series(0, 21, 1)
	n = newNode(t, Options{ShardRecords: 10, minAllowance: 1, writePatience: time.Millisecond, disk: func(_, path string) error {
		if strings.Contains(path, write.BackupsDir) && strings.Contains(path, local.DirName) {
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

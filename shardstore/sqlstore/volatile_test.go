package sqlstore

import (
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestVolatileViews(t *testing.T) {
	t.Parallel()
	for condition, volatile := range map[string]bool{
		"ts < datetime('NOW', '-1 day')": true, "ts < CURRENT_TIMESTAMP": true, "ts < date( )": true, "strftime('%s') > ''": true,
		"random() IS NOT NULL": true, "date(ts) = strftime('%F', ts)": false,
	} {
		s := open(t, newFile(t, `CREATE TABLE t (ts DEFAULT CURRENT_TIMESTAMP); INSERT INTO t VALUES ('2024-01-01');
			CREATE VIEW unused AS SELECT datetime('now'); CREATE VIEW Inside AS SELECT * FROM t WHERE `+condition+`;
			CREATE VIEW v AS SELECT * FROM inside`), "table: v")
		if covers, err := s.Discover(t.Context()); err != nil || (covers == span.All()) != volatile {
			t.Errorf("with %s, it covers %s, %v", condition, covers, err)
		}
	}
}

func TestViewFollowsTheClock(t *testing.T) {
	t.Parallel()
	path := newFile(t, "CREATE VIEW v AS SELECT strftime('%F %H:%M:%f', 'now') AS ts")
	shard, err := NewKind(func() time.Time { return time.Now().Add(time.Hour) }).Open(t.Context(), path)
	must(t, err)
	defer shard.Close()
	time.Sleep(5 * time.Millisecond)
	q := everything()
	q.EndsAfter = span.FromTime(time.Now().Add(-2 * time.Millisecond))
	if got := scan(t, shard.(served), q); len(got) != 1 {
		t.Errorf("got %s", show(got))
	}
}

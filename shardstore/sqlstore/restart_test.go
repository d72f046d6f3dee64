package sqlstore

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	driver "modernc.org/sqlite"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sqlite"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// keptMemory outlasts the kinds that use it.
type keptMemory struct {
	shardstore.Choice
	learnt   string
	siblings []shardstore.Choice
}

func (m *keptMemory) Recall() (shardstore.Choice, bool) { return m.Choice, false }
func (m *keptMemory) Keep(c shardstore.Choice)          { m.Choice = c }
func (m *keptMemory) Learnt() string                    { return m.learnt }
func (m *keptMemory) KeepLearnt(text string)            { m.learnt = text }
func (m *keptMemory) Siblings() []shardstore.Choice     { return m.siblings }

func inAnHour() time.Time { return time.Now().Add(time.Hour) }

func openWith(t *testing.T, k *Kind, path string, m *keptMemory) *sqlite.Shard {
	t.Helper()
	s, err := k.OpenWith(t.Context(), path, m)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s.(*sqlite.Shard)
}

func TestSurveyOutlastsARestart(t *testing.T) {
	t.Parallel()
	const schema = "CREATE TABLE t (id INTEGER PRIMARY KEY, started_at, ended_at);"
	zones := []*time.Location{time.UTC, time.FixedZone("", -5*3600)}
	for name, script := range map[string]string{
		"text":    schema + insertTimes(synthetic(1), layouts(zones, time.RFC3339Nano)),
		"numbers": "PRAGMA journal_mode = WAL;" + schema + insertTimes(synthetic(table.Second), unixSeconds),
		"odd":     schema + "INSERT INTO t VALUES (1, '2024-01-01 00:00:00.0000001', NULL), (2, '2024-01-02T00:00', '12024-01-01')",
		"bad":     schema + "INSERT INTO t VALUES (1, '2024-01-01', NULL), (2, NULL, NULL)",
		"guess":   "CREATE TABLE t (ts); INSERT INTO t VALUES (5)",
		"empty":   schema,
	} {
		t.Run(name, func(t *testing.T) {
			path, m, restarted := newFile(t, script), new(keptMemory), NewKind(inAnHour)
			first := openWith(t, NewKind(inAnHour), path, m)
			second := openWith(t, restarted, path, m)
			for range 2 {
				want, _ := first.Discover(t.Context())
				if got, _ := second.Discover(t.Context()); got != want || !reflect.DeepEqual(first.Info(), second.Info()) || restarted.files.Opened() != 0 {
					t.Fatalf("with %d files opened, it covers %s and is\n%+v\nwant %s and\n%+v", restarted.files.Opened(), got, second.Info(), want, first.Info())
				}
			}
			const marked = 1 << 40 // no pass would find as many
			var saved struct{ Numbers []byte }
			must(t, json.Unmarshal([]byte(m.learnt), &saved))
			forged, _ := table.DecodeSummary(saved.Numbers)
			forged.Rows += marked
			encode := base64.StdEncoding.EncodeToString
			m.learnt = strings.Replace(m.learnt, encode(saved.Numbers), encode(forged.Encode()), 1)
			third := openWith(t, NewKind(inAnHour), path, m)
			want, err := first.Summary(t.Context())
			must(t, err)
			got, err := third.Summary(t.Context())
			must(t, err)
			a, b := *want, *got
			a.Table, b.Table, b.Rows = nil, nil, b.Rows-marked
			if fmt.Sprint(a.FirstBad) == fmt.Sprint(b.FirstBad) {
				b.FirstBad = a.FirstBad
			}
			if !reflect.DeepEqual(a, b) {
				t.Errorf("reads go by\n%+v\nwant\n%+v", b, a)
			}
			if name == "text" {
				agreesOnTimes(t, third, synthetic(1))
			}
		})
	}
}

func TestSurveyIsDistrusted(t *testing.T) {
	t.Parallel()
	type restart struct {
		*testing.T
		path   string
		kind   *Kind
		memory *keptMemory
	}
	const schema = "CREATE TABLE t (ts, seen); INSERT INTO t VALUES ('2024-01-01', '2025-01-01');"
	const move = "UPDATE t SET ts = '2030-01-01'"
	for name, c := range map[string]struct {
		script string
		change func(restart)
	}{
		"file": {schema, func(r restart) { writeFile(r, r.path, move) }},
		"file replaced by one of its size and age": {schema, func(r restart) {
			info, err := os.Stat(r.path)
			must(r, err)
			other := newFile(r, schema+move)
			must(r, os.Chtimes(other, time.Time{}, info.ModTime()))
			must(r, os.Rename(other, r.path))
		}},
		"log":      {"PRAGMA journal_mode = WAL;" + schema, func(r restart) { execute(r, writer(r, r.path), move) }},
		"settings": {schema, func(r restart) { r.kind.settings = descriptor.SQL{SkipBad: true} }},
		"choice":   {schema, func(r restart) { r.memory.Start = shardstore.Chosen{Value: "seen", By: shardstore.ByData} }},
		"siblings": {"CREATE TABLE t (created_at, seen); INSERT INTO t VALUES ('2024-01-01', '2025-01-01')", func(r restart) {
			r.memory.siblings = []shardstore.Choice{{Start: shardstore.Chosen{Value: "seen", By: shardstore.ByData}}}
		}},
		"program": {schema, func(r restart) { r.kind.files.Version += "+" }},
		"text":    {schema, func(r restart) { r.memory.learnt = r.memory.learnt[:len(r.memory.learnt)/2] }},
		"clock":   {"CREATE VIEW v AS SELECT datetime('now') AS ts", func(restart) {}},
		"just changed": {schema, func(r restart) {
			info, err := os.Stat(r.path)
			must(r, err)
			r.memory.learnt = ""
			openWith(r.T, NewKind(info.ModTime), r.path, r.memory)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := restart{t, newFile(t, c.script), NewKind(inAnHour), new(keptMemory)}
			openWith(t, NewKind(inAnHour), r.path, r.memory)
			c.change(r)
			if openWith(t, r.kind, r.path, r.memory); r.kind.files.Opened() != 1 {
				t.Error("the old survey is trusted")
			}
		})
	}
}

func TestRestartOpensOnlyTheFilesThatAreRead(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	for month := 1; month <= 9; month++ {
		d.exec(fmt.Sprint(month, ".db"), fmt.Sprintf("CREATE TABLE t (created_at, seen); INSERT INTO t VALUES ('2024-0%d-05', '2025-01-01')", month))
	}
	start := func() *Kind {
		d.stop()
		kind := NewKind(inAnHour)
		var err error
		d.router, err = router.Open(d.root, router.Options{Kinds: []shardstore.Kind{kind}})
		must(t, err)
		d.open()
		return kind
	}
	start()
	shown := d.shown()
	kind := start()
	must(t, d.router.Rescan(t.Context()))
	if d.shown() != shown || kind.files.Opened() != 0 {
		t.Fatalf("with %d files opened, the shards are\n%s\nwant\n%s", kind.files.Opened(), d.shown(), shown)
	}
	const march5 = 1709596800 * table.Second
	page, err := d.open().Page(t.Context(), router.Query{Range: span.At(march5)}, 10)
	if err != nil || len(page.Records) != 1 || kind.files.Opened() != 1 {
		t.Errorf("read %d records from %d files: %v", len(page.Records), kind.files.Opened(), err)
	}
	if _, err := d.open().Verify(t.Context()); err != nil || kind.files.Opened() != 9 {
		t.Errorf("verified %d files: %v", kind.files.Opened(), err)
	}
}

// The router opens an entry again at each rescan, unless its fault is damage.
func TestRefusalLastsOnceTheLogIsQuiet(t *testing.T) {
	t.Parallel()
	path := newFile(t, "CREATE TABLE t (a); INSERT INTO t VALUES ('x')")
	must(t, os.WriteFile(path+"-wal", make([]byte, 100), 0o644))
	log, err := os.Stat(path + "-wal")
	must(t, err)
	_, recent := NewKind(log.ModTime).Open(t.Context(), path)
	_, quiet := NewKind(inAnHour).Open(t.Context(), path)
	if recent == nil || errors.Is(recent, shardstore.ErrDamaged) || errors.Is(quiet, shardstore.ErrDamaged) != driver.OFDLockingEnabled() {
		t.Errorf("with a recent log: %#v; with a quiet one: %#v", recent, quiet)
	}
}

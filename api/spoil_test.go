package api_test

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/promtest"
)

var spoilRounds = flag.Int("spoil-rounds", 100, "how many datasets TestSpoiledEntryIsNeverLeftOutInSilence spoils")

// A spoiler harms, hides or alters one entry.
type spoiler func(f *fixture, path string, rnd *rand.Rand)

// onAFile applies change to the content of the entry, or of one of its files.
func onAFile(change func(data []byte, rnd *rand.Rand) []byte) spoiler {
	return func(f *fixture, path string, rnd *rand.Rand) {
		files := filesOf(f, path)
		file := files[rnd.IntN(len(files))]
		data, err := os.ReadFile(file)
		f.must(errors.Join(err, os.Remove(file)))
		if data = change(data, rnd); data != nil {
			f.must(os.WriteFile(file, data, 0o600))
		}
	}
}

func filesOf(f *fixture, path string) (files []string) {
	f.must(filepath.WalkDir(path, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			files = append(files, path)
		}
		return err
	}))
	return files
}

func alter(script string) spoiler {
	return func(f *fixture, path string, _ *rand.Rand) { f.sqlite(strings.TrimPrefix(path, f.dir), script) }
}

func edit(old, with string) spoiler {
	return onAFile(func(data []byte, _ *rand.Rand) []byte { return []byte(strings.Replace(string(data), old, with, 1)) })
}

// spoilersOf returns the ways to spoil an entry, by their names.
func spoilersOf(name string) map[string]spoiler {
	ways := map[string]spoiler{
		"emptied file": onAFile(func(data []byte, _ *rand.Rand) []byte { return data[:0] }),
		"zeros":        onAFile(func(data []byte, _ *rand.Rand) []byte { return make([]byte, len(data)) }),
		"other text":   onAFile(func([]byte, *rand.Rand) []byte { return []byte("<html>404 Not Found</html>") }),
		"broken link": func(f *fixture, path string, _ *rand.Rand) {
			f.must(errors.Join(os.RemoveAll(path), os.Symlink("unmounted/"+name, path)))
		},
		"symbolic link beside it": func(f *fixture, path string, _ *rand.Rand) {
			f.must(os.Symlink(name, filepath.Join(filepath.Dir(path), "latest-"+name)))
		},
	}
	cutShort := onAFile(func(data []byte, rnd *rand.Rand) []byte { return data[:rnd.IntN(len(data))] })
	switch filepath.Ext(name) {
	case ".db": // it has no checksums, so a flipped byte is a change like any other
		maps.Copy(ways, map[string]spoiler{
			"cut short":           cutShort,
			"hard link beside it": func(f *fixture, path string, _ *rand.Rand) { f.must(os.Link(path, path+".sqlite")) },
			"new start":           alter("ALTER TABLE trips ADD COLUMN created_at TEXT DEFAULT '2026-01-01 00:00:00'"),
			"new end":             alter("ALTER TABLE trips ADD COLUMN closed_at TEXT"),
			"second table":        alter("CREATE TABLE audit (at TEXT); INSERT INTO audit VALUES ('2024-02-02 00:00:00')"),
			"migrations":          alter("CREATE TABLE schema_migrations (version TEXT, applied_at TEXT); INSERT INTO schema_migrations VALUES ('1', '2024-02-02 00:00:00')"),
			"renamed table":       alter("ALTER TABLE trips RENAME TO rides"),
			"renamed column":      alter("ALTER TABLE trips RENAME COLUMN started_at TO t0"),
			"bad row":             alter("UPDATE trips SET started_at = 'soon' WHERE rowid = 2"),
		})
	case ".yaml":
		maps.Copy(ways, map[string]spoiler{
			"mistyped key": edit("url", "uri"), "mistyped kind": edit("peer", "pear"), "no YAML": edit(":", ": ["),
			"wrong path": edit("\n#", "/v2\n#"),
			"misnamed": func(f *fixture, path string, _ *rand.Rand) {
				f.must(os.Rename(path, strings.TrimSuffix(path, "aml")+"ml"))
			},
		})
	default:
		maps.Copy(ways, map[string]spoiler{
			"cut short":    cutShort,
			"file missing": onAFile(func([]byte, *rand.Rand) []byte { return nil }),
			"flipped byte": onAFile(func(data []byte, rnd *rand.Rand) []byte {
				if strings.Contains(string(data), `"ulid"`) { // a block's meta.json has no checksum
					data[0] = '['
				} else {
					data[rnd.IntN(len(data))] ^= 0x10
				}
				return data
			}),
			"emptied directory": func(f *fixture, path string, _ *rand.Rand) {
				f.must(errors.Join(os.RemoveAll(path), os.Mkdir(path, 0o700)))
			},
		})
	}
	return ways
}

// mixed is two datasets in parts of several kinds, and a node that has each unsplit.
type mixed struct {
	dir        string // of the parts
	far, whole *fixture
}

func day(month, day int) time.Time {
	return time.Date(2024, time.Month(month), day, 10, 0, 0, 0, time.UTC)
}

// newMixed puts synthetic trips of 2024 in SQLite files for January to March, in this
// node's shards for April and May, in another origin's for June and on a peer for July.
func newMixed(t *testing.T) *mixed {
	parts, donor := start(t, api.Options{}), start(t, api.Options{})
	m := &mixed{dir: parts.dir, far: start(t, api.Options{}), whole: start(t, api.Options{})}
	var all []promtest.Series
	for month := 1; month <= 7; month++ {
		lines, script := "", "CREATE TABLE trips (id TEXT, started_at TEXT, ended_at TEXT, fare INTEGER);"
		for i, d := range []int{1, 5, 9, 12, 28} {
			if month == 2 && d > 12 { // so only its siblings tell the order of its dates
				continue
			}
			id, from, to := fmt.Sprint("t", month, "-", d), day(month, d), day(month, d).AddDate(0, 0, i+month%2*3)
			lines += fmt.Sprintf(`{"id":%q,"start":%d,"end":%d,"fare":%d}`+"\n", id, from.Unix(), to.Unix(), d)
			script += fmt.Sprintf("INSERT INTO trips VALUES ('%s', '%s', '%s', %d);", id, from.Format("02/01/2006 15:04"), to.Format("02/01/2006 15:04"), d)
		}
		m.whole.ok("POST "+base+"/records", lines)
		if holder := []*fixture{4: parts, parts, donor, m.far}[month]; holder != nil {
			holder.ok("POST "+base+"/import", lines)
			continue
		}
		parts.sqlite(fmt.Sprintf("d/%02d.db", month), script)
		series := []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "temp", "month", fmt.Sprint(month)), day(month, 1).UnixMilli(), 60_000, 1, 2, 3)}
		promtest.WriteBlock(t, filepath.Join(m.dir, "metrics"), series)
		all = append(all, series...)
	}
	promtest.WriteBlock(t, filepath.Join(m.whole.dir, "metrics"), all)
	june := get[wire.Listing](donor, base+"/shards").Shards[0].Name
	parts.must(os.CopyFS(filepath.Join(m.dir, "d", june), os.DirFS(filepath.Join(donor.dir, "d", june))))
	parts.put("d/far.shard.yaml", "kind: peer\nurl: "+m.far.URL+"\n# July")
	parts.close()
	return m
}

// questions returns requests for each kind of read, of all time and of some months.
func questions(rnd *rand.Rand) (lines [][3]string) {
	first := 1 + rnd.IntN(7)
	from, to := day(first, 1+rnd.IntN(28)).Unix(), day(first+1+rnd.IntN(2), 1).Unix()
	for _, during := range []string{"", fmt.Sprintf("from=%d&to=%d", from, to)} {
		for _, route := range []string{"count?", "count?where=fare>5&", "count?partial=true&", "records?", "records?limit=3&", "histogram?step=1mo&", "join?with=d&", "join?with=d&top=3&"} {
			lines = append(lines, [3]string{"GET " + base + "/" + route + during})
		}
		lines = append(lines, [3]string{"GET " + base + "/records?" + during, "", "Accept: " + wire.JSONLines})
	}
	for _, result := range []string{"count", "ids", "records"} {
		lines = append(lines, [3]string{"POST " + base + "/batch", fmt.Sprintf(`{"ranges":[[%d,%d]],"result":%q}`, from, to, result)})
	}
	lines = append(lines, [3]string{"GET " + base + "/plan?shards=3"})
	at := day(1+rnd.IntN(3), 1).Unix() + 120
	for _, route := range []string{
		fmt.Sprint("query?query=temp&time=", at), fmt.Sprint("query?query=", url.QueryEscape("sum(count_over_time(temp[100d]))"), "&time=", at),
		fmt.Sprint("query_range?query=temp&step=1d&start=", day(1, 1).Unix(), "&end=", at), "series?match[]=temp", "label/month/values",
	} {
		lines = append(lines, [3]string{"GET /prometheus/metrics/api/v1/" + route})
	}
	return lines
}

// answerOf returns what a reply answers, and all that it says besides.
func answerOf(r reply) (answer []any, said string) {
	said = fmt.Sprint(r.header)
	for d := json.NewDecoder(strings.NewReader(r.body)); ; {
		var value map[string]any
		if d.Decode(&value) != nil {
			return answer, said
		}
		said += fmt.Sprint(value["notices"], value["warnings"], value["missing"], value["error"])
		for _, key := range []string{"notices", "warnings", "missing", "asked", "next", "current"} {
			delete(value, key)
		}
		answer = append(answer, dropNewColumns(value))
	}
}

// dropNewColumns takes out the fields that a spoiler has rightly added.
func dropNewColumns(value any) any {
	switch v := value.(type) {
	case map[string]any:
		delete(v, "created_at")
		delete(v, "closed_at")
		for _, inner := range v {
			dropNewColumns(inner)
		}
	case []any:
		for _, inner := range v {
			dropNewColumns(inner)
		}
	}
	return value
}

// Each reply, here and on a peer, equals the unsplit answer, fails, or names the entry.
func TestSpoiledEntryIsNeverLeftOutInSilence(t *testing.T) {
	m := newMixed(t)
	entries, err := filepath.Glob(filepath.Join(m.dir, "[dm]*", "[^.]*"))
	if m.whole.must(err); len(entries) != 10 {
		t.Fatalf("the entries are %q", entries)
	}
	outcomes := map[string]int{}
	rounds := *spoilRounds
	if testing.Short() {
		rounds /= 4
	}
	for seed := range uint64(rounds) {
		rnd := rand.New(rand.NewPCG(seed, 13))
		entry := strings.TrimPrefix(entries[int(seed)%len(entries)], m.dir)
		name, spoilers := filepath.Base(entry), spoilersOf(filepath.Base(entry))
		way := slices.Sorted(maps.Keys(spoilers))[rnd.IntN(len(spoilers))]
		when := []string{"before the first start", "while served", "between two starts"}[rnd.IntN(3)]
		t.Run(fmt.Sprint(seed, " ", name, " ", way, " ", when), func(t *testing.T) {
			f := start(t, api.Options{})
			f.must(os.CopyFS(filepath.Join(f.dir, "d"), os.DirFS(filepath.Join(m.dir, "d"))))
			f.must(os.CopyFS(filepath.Join(f.dir, "metrics"), os.DirFS(filepath.Join(m.dir, "metrics"))))
			if when != "before the first start" {
				f.rescan()
			}
			if when == "between two starts" {
				f.close()
				f.open(api.Options{})
			}
			path := filepath.Join(f.dir, entry)
			spoilers[way](f, path, rnd)
			if then := time.Now().Add(-time.Hour); rnd.IntN(2) == 0 { // so that it is no copy under way
				_ = filepath.WalkDir(path, func(path string, _ fs.DirEntry, _ error) error { return os.Chtimes(path, then, then) })
			}
			f.rescan()
			front := start(t, api.Options{})
			front.put("d/near.shard.yaml", "kind: peer\nurl: "+f.URL)
			front.put("d/july.shard.yaml", "kind: peer\nurl: "+m.far.URL)
			front.put("metrics/near.shard.yaml", "kind: peer\nurl: "+f.URL)
			for _, q := range questions(rnd) {
				headers := slices.DeleteFunc(q[2:], func(h string) bool { return h == "" })
				want, _ := answerOf(reply{body: m.whole.ok(q[0], q[1], headers...)})
				for _, node := range []*fixture{f, front} {
					r := node.do(q[0], q[1], headers...)
					switch got, said := answerOf(r); {
					case r.status == 200 && reflect.DeepEqual(got, want):
						outcomes["right"]++
					case !strings.Contains(said, strings.TrimSuffix(name, "aml")):
						t.Fatalf("%s gives %d %s\nand the unsplit answer is %v", q[0], r.status, r.body, want)
					case r.status == 200:
						outcomes["with a notice"]++
					default:
						outcomes["failed"]++
					}
				}
			}
		})
	}
	if t.Log(outcomes); len(outcomes) != 3 {
		t.Errorf("not every outcome has occurred: %v", outcomes)
	}
}

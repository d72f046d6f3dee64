package console_test

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

func TestShards(t *testing.T) {
	inChromium(t, scenarios{
		"a removed shard is named":      removedIsNamed,
		"all unread shards are named":   allUnreadAreNamed,
		"records and copies":            recordsAndCopies,
		"lists have pages and a search": pagesAndSearch,
		"entries without a time":        entriesWithoutATime,
		"choices":                       choicesAreShown,
		"labels and resolution":         labelsAndResolution,
		"places":                        places,
	})
}

// put writes a file and its folders, without a scan.
func (s *site) put(path, content string) {
	s.Helper()
	must(s, os.MkdirAll(filepath.Dir(filepath.Join(s.dir, path)), 0o755))
	must(s, os.WriteFile(filepath.Join(s.dir, path), []byte(content), 0o644))
}

// pick clicks the first item of the list of shards that has the text.
func (p *page) pick(text string) {
	p.Helper()
	p.until(fmt.Sprintf(`[...document.querySelectorAll("#shards li button")].some(b => b.textContent.includes(%q) && (b.click(), true))`, text))
}

// oneHour is a CSV file of two records, which covers nearly all of an hour.
func oneHour(h int) string {
	return fmt.Sprintf("start,n\n%s,1\n%s,2\n", hour(float64(h)).Format("2006-01-02 15:04"), hour(float64(h)+0.99).Format("2006-01-02 15:04"))
}

func removedIsNamed(t *testing.T, browser opener) {
	s := serve(t)
	shard := s.fill("d", 0, 12, 4)[1]
	name, outside := filepath.Base(shard), filepath.Join(t.TempDir(), "shard")
	must(t, os.Rename(shard, outside))
	s.rescan()

	p := s.open(browser, twelveHours)
	p.shows("#problems li", name, "removed", "It held 2024-03-01 03:00 → 06:00")
	p.shows("#summary", "shards 4", "records 540", "removed 1")
	p.hover(spot{4.5, onFirstLane})
	p.shows("#tip", name+" was removed")

	must(t, os.Rename(outside, shard))
	s.rescan()
	p.shows("#summary", "shards 5", "records 720")
	p.until(`!problems.checkVisibility()`)
}

func allUnreadAreNamed(t *testing.T, browser opener) {
	s := serve(t)
	var names []string
	for _, shard := range s.fill("d", 0, 12, 12)[:7] {
		names = append(names, filepath.Base(shard))
		s.put(filepath.Join("d", filepath.Base(shard), "manifest.json"), "{")
	}
	s.rescan()

	p := s.open(browser, "from=2024-03-01&partial=true")
	p.expectStatus("503")
	p.shows("#answer", append(names, "At least 300 records in 6 of 13 shards", "Without 7 shards")...)
	p.shows("#summary", "shards 13", "records at least 300", "unread 7")
	p.shows("#problems li", names[6], "unread", "manifest", "Reads of 2024-03-01 06:00 → 07:00 fail", "rename it to _"+names[6])
}

func recordsAndCopies(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	p := s.open(browser, twelveHours)
	p.shows("#summary", "records 720")

	// The first lies in four shards, and the second in two.
	s.ok("POST /v1/datasets/d/records", `{"start": "2024-03-01T01:00:00Z", "end": "2024-03-01T10:00:00Z"} {"start": "2024-03-01T02:00:00Z", "end": "2024-03-01T04:00:00Z"}`)
	p.shows("#summary", "records 722", "copies 4", "late changes")
	s.ok("POST /v1/datasets/d/seal", "")
	p.until(`!summary.textContent.includes("late")`)
	p.shows("#summary", "records 722", "copies 4")

	// A peer's older generation is superseded by its newer one.
	elsewhere := serve(t)
	s.drop(elsewhere.fill("d", 0, 1, 1)[0], "e", "old")
	elsewhere.ok("POST /v1/datasets/d/records", `{"start": "2024-03-01T00:30:30Z"}`)
	elsewhere.ok("POST /v1/datasets/d/seal", "")
	newer, err := filepath.Glob(filepath.Join(elsewhere.dir, "d", "2024*"))
	must(t, err)
	s.drop(newer[len(newer)-1], "e", "new")
	p = s.open(browser, "dataset=e")
	p.shows("#summary", "records 61")
}

func pagesAndSearch(t *testing.T, browser opener) {
	s := serve(t)
	for h := range 30 {
		for _, site := range []string{"north", "south"} {
			s.put(fmt.Sprintf("d/site=%s/hour=%d/part.csv", site, h), oneHour(h))
			s.put(fmt.Sprintf("d/%s-%d.md", site, h), "")
		}
	}
	s.rescan()
	p := s.open(browser, twelveHours)
	p.shows("#shards", "1–50 of 60", "hour=29")
	eval[any](p, `document.querySelector("#shards .foot button:last-child").focus()`)
	p.keys(kb.Enter)
	p.shows("#shards", "51–60 of 60", "hour=0")
	p.until(`document.activeElement.textContent === "Next"`)
	p.enter("#shards input", "SOUTH hour=7/")
	p.shows("#shards", "1 of 60", "site=south/hour=7")
	p.shows("#problems", "Needs attention 60") // the short gaps between the files are normal
	p.enter("#problems input", "south-29")
	p.shows("#problems", "south-29.md", "rejected")

	// A change of the catalog leaves the search and the focus alone.
	s.write("d/south-29b.md", "")
	p.shows("#problems", "south-29.md", "south-29b.md")
	p.until(`document.activeElement.value === "south-29"`)

	// Folders that divide time make no lanes.
	for i, site := range []string{"north", "south"} {
		p.hover(spot{3.5, float64(onFirstLane + i*laneHeight)})
		p.shows("#tip", "site="+site+"/hour=3/part.csv")
	}
}

func entriesWithoutATime(t *testing.T, browser opener) {
	s := serve(t)
	const copying = "20240301T090000Z-0123456789abcdef"
	s.put("d/"+copying+"/000001.sst", "the first bytes")
	s.rescan()
	p := s.open(browser, "")
	p.expectStatus("503")
	p.shows("#blank", "“d” is arriving")
	p.shows("#entries li", copying, "arriving", "Answers for any time lack it")

	s.write("d/typo.shard.yaml", "kind: promethus\n")
	p.shows("#blank", "“d” can't be read")
	p.shows("#entries li", "typo.shard.yaml", "unread", "promethus", "every read fails", "rename it to _typo.shard.yaml")

	s.write("d/a.csv", oneHour(0))
	p.shows("#summary", "shards 2", "records at least 2", "unread 1", "arriving 1")
	p.pick("typo")
	p.shows("#detail", "From unknown", "every read fails")
	p.until(`!entries.checkVisibility()`)
}

func choicesAreShown(t *testing.T, browser opener) {
	s := serve(t)
	s.put("d/dataset.yaml", "sql: {tz: Europe/Oslo}\n")
	s.put("d/trips.csv", "id,started_at,ended_at\n1,13/03/2024 10:00,13/03/2024 11:00\n")
	db, err := sql.Open("sqlite", filepath.Join(s.dir, "d", "rides.db"))
	must(t, err)
	_, err = db.Exec(`CREATE TABLE rides (started_at INTEGER); INSERT INTO rides VALUES (1709251200000)`)
	must(t, errors.Join(err, db.Close()))
	s.rescan()
	p := s.open(browser, "dataset=d")
	p.pick("trips.csv")
	p.shows("#detail", "Stored on disk", "Start started_at detected", "End ended_at", "Zone Europe/Oslo as set", "Date order dmy")
	p.pick("rides.db")
	p.shows("#detail", "Kind sqlite", "Table rides", "Unit ms")
}

func labelsAndResolution(t *testing.T, browser opener) {
	s := serve(t)
	dir := filepath.Join(s.dir, "m")
	must(t, os.Mkdir(dir, 0o755))
	hours := func(from, to float64) []promtest.Series {
		return []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "up"), hour(from).UnixMilli(), 60_000, make([]float64, int(to-from)*60)...)}
	}
	promtest.WriteThanosBlock(t, dir, hours(0, 6), 5*time.Minute, map[string]string{"cluster": "eu"})
	promtest.WriteThanosBlock(t, dir, hours(0, 6), 0, map[string]string{"cluster": "us"})
	s.rescan()
	p := s.open(browser, twelveHours)
	p.shows("#summary", "shards 2", "samples stored in 1 of them 360")
	p.pick("downsampled to 5m")
	p.shows("#detail", `External labels cluster="eu" kept`, "Resolution 5m")

	server := promtest.Prometheus(t, promtest.Options{Series: hours(6, 12)})
	s.write("m/a.shard.yaml", server.Descriptor("replica_group: pair", "labels: {team: db}"))
	p.pick("replica of pair")
	p.shows("#detail", "Stored on a server", `Labels added team="db"`, "Replica group pair")
}

func places(t *testing.T, browser opener) {
	bucket := testenv.StartMinIO(t, "lake")
	must(t, bucket.Put("lake/trips/far.csv", []byte(oneHour(3))))
	s, other := serve(t), serve(t)
	other.fill("d", 6, 7, 1)
	s.put("d/lake.shard.yaml", "kind: folder\nurl: s3://lake/trips\ns3: "+testenv.S3Settings(bucket.URL))
	s.put("d/eu.shard.yaml", "kind: peer\nurl: "+other.url)
	s.write("d/near.csv", oneHour(0))

	p := s.open(browser, twelveHours)
	p.shows("#summary", "records 64", "on disk", "in a bucket", "on another node")
	p.shows("#legend", "In a bucket")
	p.pick("far.csv")
	p.shows("#detail", "Stored in a bucket s3://lake/trips/far.csv")
	p.pick("eu.shard.yaml")
	p.shows("#detail", "Stored on another node eu.shard.yaml")
}

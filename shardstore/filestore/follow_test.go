package filestore

import (
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

// Each file grows by random numbers of bytes. At every step it must answer as an import of its finished rows.
func TestGrowingFileEqualsImport(t *testing.T) {
	const head, rows = 1010, 1300
	// The clocks in Oslo go back at row 1200.
	oslo, err := time.LoadLocation("Europe/Oslo")
	check(t, err)
	wall := func(i int) string {
		return time.Date(2024, 10, 27, 1, i-1200, 0, 0, time.UTC).In(oslo).Format(time.DateTime)
	}
	day := func(rng *rand.Rand) string { return fmt.Sprintf("2024-03-0%d", 1+rng.IntN(3)) }
	late := func(i int, text string) string {
		if i < head+50 {
			return "plain"
		}
		return text
	}
	for name, c := range map[string]struct {
		header   string
		row      func(rng *rand.Rand, i int) string
		settings descriptor.SQL
		whole    bool // some steps must read the whole file
	}{
		"twins.csv": {header: "time,n\n", row: func(rng *rand.Rand, _ int) string { return fmt.Sprintf("%s,%d\n", day(rng), rng.IntN(9)) }},
		"repeats.csv": {header: "id,time,n\r\n", row: func(rng *rand.Rand, _ int) string {
			id := rng.IntN(1500)
			return fmt.Sprintf("%d,2024-03-01,%d\r\n", id, id%7)
		}},
		"quotes.csv": {header: "\ufefftime,text\n", row: func(rng *rand.Rand, i int) string {
			return fmt.Sprintf("%s,\"%d \"\"é\"\"\n2024-03-09,x\n\"\n", day(rng), i)
		}},
		"hour.csv": {header: "time,n\n", row: func(_ *rand.Rand, i int) string { return fmt.Sprintf("%s,%d\n", wall(i), i) }, settings: descriptor.SQL{TZ: "Europe/Oslo"}},
		"utf8.csv": {header: "time,text\n", row: func(rng *rand.Rand, i int) string { return day(rng) + "," + late(i, "⁁€日本") + "\n" }},
		"1252.csv": {header: "time,text\n", row: func(rng *rand.Rand, i int) string { return day(rng) + "," + late(i, "Troms\xf8 by") + "\n" }, whole: true},
		"widens.csv": {header: "time,n\n", row: func(rng *rand.Rand, i int) string {
			return fmt.Sprintf("%s,%d%s\n", day(rng), i, strings.Repeat(".5", i/1200))
		}},
		"bad.csv": {header: "time,n\n", settings: descriptor.SQL{SkipBad: true}, row: func(rng *rand.Rand, i int) string {
			return []string{"soon,1\n", "\"a\"b,1\n", "time,n\n", "\n", day(rng) + ",1\n"}[min(4, i%50+4*(1-min(i/head, 1)))]
		}},
		"comments.csv": {header: "time,n\n", row: func(rng *rand.Rand, i int) string {
			return []string{"# moved, \"north\n", "#2024-03-09,1\n", day(rng) + ",1\n"}[min(2, i%40+2*(1-min(i/head, 1)))]
		}},
		"lines.jsonl": {row: func(rng *rand.Rand, i int) string {
			return fmt.Sprintf(`{"ts":%d,"f%d":[true,"x"]}`+"\n", 1709251200+rng.IntN(50), i/300)
		}},
		"some-ids.jsonl": {whole: true, row: func(rng *rand.Rand, i int) string {
			return fmt.Sprintf(`{"time":%q%s}`+"\n", day(rng), strings.Repeat(fmt.Sprintf(`,"id":%d`, i), i%2))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			rng, text := rand.New(rand.NewPCG(1, 2)), c.header
			var ends []int
			for i := range rows {
				text += c.row(rng, i)
				ends = append(ends, len(text))
			}
			r, size, first := newRig(t, name, ""), 0, ""
			r.settings, r.age, r.kind.pool.compareBytes = c.settings, 0, 0
			for step := 0; size < len(text); step++ {
				before := size
				if size = min(size+1+rng.IntN([]int{8, 30, 25 * len(text) / rows}[step%3]), len(text)); step == 9 {
					size = ends[head]
				}
				r.add(text[before:size])
				if step%10 == 8 && strings.HasSuffix(name, "jsonl") { // an object is whole without its line end
					size += strings.IndexByte(text[size:]+"\n", '\n')
					r.write(text[:size])
				}
				if step > 9 && step%5 == 0 {
					r.restart()
					r.kind.pool.compareBytes = 0
				}
				info, finished := r.mustOpen(), 0
				for _, end := range append([]int{len(c.header)}, ends...) {
					if end <= size || end == size+1 && text[size-1] == '}' {
						finished = min(end, size)
					}
				}
				r.expect(text[:finished])
				if pending := strings.Contains(fmt.Sprint(info.Notes), "is unfinished"); pending != (strings.TrimSpace(text[finished:size]) != "") && size > len(c.header) {
					t.Fatalf("the file ends in %q, and the notes are %q", text[finished:size], info.Notes)
				}
				d := r.shard.data
				if step > 9 && !c.whole && d.Parts[0] != first || len(d.parts) > bits.Len64(uint64(d.Records)) {
					t.Fatalf("step %d read the whole file, or left %d parts", step, len(d.parts))
				} else if step == 9 {
					first = d.Parts[0]
				}
				if names := r.derivedNames(); len(names) != 1+len(d.parts) && !c.whole {
					t.Fatalf("%d parts have the files %q", len(d.parts), names)
				}
			}
		})
	}
}

func TestGrowthCostsOnlyTheNewBytes(t *testing.T) {
	r := newRig(t, "a.csv", log(0, 40_000))
	r.age, r.kind.pool.compareBytes = 0, 1<<20
	size := r.mustOpen().Bytes
	r.add(log(40_000, 40_010))
	if r.mustOpen(); r.read.Load() > 5*edgeBytes || r.shard.Expired() {
		t.Fatalf("ten rows cost %d bytes of %d", r.read.Load(), size)
	}

	// A change in the middle that comes with growth is found when the old bytes are next compared.
	edited := strings.Replace(log(0, 40_020), "r20000,", "x20000,", 1)
	r.write(edited)
	r.mustOpen()
	if r.age = compareEvery; !r.shard.Expired() {
		t.Fatal("the shard hasn't expired")
	}
	if r.mustOpen(); r.shard.Expired() {
		t.Fatal("the shard has expired again")
	}
	r.expect(edited)
}

func TestLargeFileThatIsReplacedIsComparedWhole(t *testing.T) {
	r := newRig(t, "a.csv", log(0, 40_000))
	r.age, r.kind.pool.compareBytes = 0, 1<<20
	r.mustOpen()
	if err := os.Rename(r.path, r.path+".old"); err != nil {
		t.Fatal(err)
	}
	edited := strings.Replace(log(0, 40_010), "r20000,", "x20000,", 1)
	r.write(edited)
	r.mustOpen()
	r.expect(edited)
}

func TestOtherChangesAreReadAfresh(t *testing.T) {
	r := newRig(t, "a.csv", log(0, 3000))
	for _, content := range []string{
		strings.Replace(log(0, 3000), "r1500,", "x1500,", 1), strings.Replace(log(0, 3010), "r1501,", "x1501,", 1),
		log(0, 2000), "", log(0, 1) + log(5000, 9000),
	} {
		r.mustOpen()
		r.write(content)
		r.mustOpen()
		r.expect(content)
	}
}

func TestUnfinishedLastLine(t *testing.T) {
	rows := log(0, 2000)
	r := newRig(t, "a.csv", rows+"z,2024-03-01,info,12")
	r.age = finishedAfter - 1
	if notices := r.mustOpen().Notices; len(notices) != 1 || !strings.HasPrefix(notices[0].Text, "line 2002 is unfinished") || r.shard.Expired() {
		t.Fatalf("the notices are %v", notices)
	}
	r.expect(rows)
	if r.age = finishedAfter; !r.shard.Expired() || len(r.mustOpen().Notices) > 0 {
		t.Fatal("the line is still left out")
	}
	r.expectFile()
	r.add("34\n") // the writer goes on after all
	r.mustOpen()
	r.expectFile()

	r.add("y,2024-0")
	if err := r.open(); err == nil || !strings.HasPrefix(err.Error(), "line 2003") {
		t.Fatalf("got %v", err)
	}
}

func TestFooterOfAGrowingFile(t *testing.T) {
	rows := log(0, 2000)
	r := newRig(t, "a.csv", rows)
	r.age = 0
	r.mustOpen()
	for _, added := range []string{"Total,,,7\n", "Source: a", " logger\n"} {
		r.add(added)
		r.mustOpen()
		r.expect(rows)
	}
	r.add(log(2000, 2001))
	if err := r.open(); err == nil || !strings.HasPrefix(err.Error(), "line 2002") {
		t.Fatalf("rows below the totals gave %v", err)
	}
	r.write(log(0, 2001) + "Total,,,8\n")
	r.mustOpen()
	r.expect(log(0, 2001))
}

func TestLaterRowsThatFail(t *testing.T) {
	for row, want := range map[string]string{
		"soon\n":                           "line 3002",
		"r7,2023-11-14T22:13:27Z,info,0\n": "an earlier line and line 3002 differ",
	} {
		r := newRig(t, "a.csv", log(0, 3000))
		r.age = 0
		size := r.mustOpen().Bytes
		for _, added := range []string{row, log(3000, 3001), log(3001, 3002)} {
			r.add(added)
			if err := r.open(); err == nil || !strings.HasPrefix(err.Error(), want) || r.kind.pool.entries[r.derived].base == nil {
				t.Fatalf("got %v after %d bytes of %d, want %q", err, r.read.Load(), size, want)
			}
		}
		r.write(log(0, 3002))
		r.mustOpen()
		r.expectFile()
	}
}

func TestChangeDuringDerivation(t *testing.T) {
	old := log(0, 20_000)
	edited := strings.ReplaceAll(old, "info", "INFO")
	for name, c := range map[string]struct {
		change func(*rig)
		want   string
	}{
		"appended":  {func(r *rig) { r.add(log(20_000, 20_001)) }, old},
		"rewritten": {func(r *rig) { r.write(edited) }, edited},
		"longer":    {func(r *rig) { r.write(edited + log(20_000, 20_001)) }, edited + log(20_000, 20_001)},
		"truncated": {func(r *rig) { r.write(log(0, 10)) }, log(0, 10)},
		"renamed": {func(r *rig) {
			check(t, os.Rename(r.path, r.path+".1"))
			r.write(edited)
		}, old},
		"parts deleted": {func(r *rig) { check(t, os.RemoveAll(r.derived)) }, old},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "a.csv", old)
			r.onRead = func(offset int64) {
				if offset == 2*localChunkBytes {
					r.onRead = nil
					c.change(r)
				}
			}
			if r.mustOpen(); r.onRead != nil {
				t.Fatal("the file didn't change")
			}
			r.expect(c.want)
		})
	}

	r := newRig(t, "a.csv", old)
	r.onRead = func(int64) { r.write(old) }
	if err := r.open(); err == nil || errors.Is(err, shardstore.ErrDamaged) {
		t.Fatalf("a file that keeps changing gave %v", err)
	}
}

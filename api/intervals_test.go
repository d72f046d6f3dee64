package api_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

const second = 1_000_000

// item is a record of the model, or of a reply.
type item struct {
	ID         string
	Start, End span.Time
	Fields     struct{ N int }
	Count      int
}

func (i *item) UnmarshalJSON(data []byte) error {
	type plain item
	i.End = span.Max
	return json.Unmarshal(data, (*plain)(i))
}

func (i item) extent() span.Range { return span.Range{Start: i.Start, End: max(i.End, i.Start+1)} }

// model is a dataset as a slice, in key order.
type model []item

// overlapping returns the records in r whose field n is at least leastN.
func (m model) overlapping(r span.Range, leastN int) model {
	return slices.DeleteFunc(slices.Clone(m), func(i item) bool { return !i.extent().Overlaps(r) || i.Fields.N < leastN })
}

// scatter fills a dataset with points, intervals and open ends within 1,000
// seconds: most in sealed shards, the rest as late changes and in the active shard.
func (f *fixture) scatter(dataset string, n, shards int, rng *rand.Rand) (m model) {
	var imported, posted strings.Builder
	for k := range n {
		i := item{ID: fmt.Sprint("r", k), Start: span.Time(rng.IntN(1000)) * second}
		i.End = [...]span.Time{i.Start, i.Start + second, i.Start + 7*second, i.Start + 90*second}[rng.IntN(4)]
		if i.Fields.N = rng.IntN(10); k%40 == 0 {
			i.End = span.Max
		}
		to := &imported
		if k%10 == 1 || i.Start > 900*second {
			to = &posted
		}
		fmt.Fprintf(to, `{"id":%q,"start":%s,"end":%s,"n":%d}`+"\n", i.ID, i.Start.AppendJSON(nil), i.End.AppendJSON(nil), i.Fields.N)
		m = append(m, i)
	}
	f.ok(fmt.Sprintf("POST /v1/datasets/%s/import?shards=%d", dataset, shards), imported.String())
	f.ok("POST /v1/datasets/"+dataset+"/records", posted.String())
	slices.SortFunc(m, func(a, b item) int { return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.ID, b.ID)) })
	return m
}

func batch[T any](f *fixture, params, body string) []T {
	f.Helper()
	var reply struct{ Results []T }
	if err := json.Unmarshal([]byte(f.ok("POST "+base+"/batch"+params, body)), &reply); err != nil {
		f.Fatal(err)
	}
	return reply.Results
}

func TestBatchAgainstBruteForce(t *testing.T) {
	f, rng := start(t, api.Options{}), rand.New(rand.NewPCG(1, 1))
	m := f.scatter("d", 600, 5, rng)
	ranges, pairs := []span.Range{span.All()}, "[null, null]"
	for range 100 {
		from, length := rng.IntN(1200)-100, rng.IntN(3)*rng.IntN(100)
		r := span.Range{Start: span.Time(from) * second, End: span.Time(from+length) * second}
		ranges, pairs = append(ranges, r), pairs+fmt.Sprintf(`, [%d, "%s"]`, from, r.End)
	}
	for _, c := range []struct {
		params, members string
		leastN          int
	}{{"", "", 0}, {"?where=n>=3", `, "where": ["n>=1"]`, 3}, {"?where=n>=1", `, "where": "n>=6"`, 6}} {
		body := `{"ranges": [` + pairs + "]" + c.members
		counts := batch[int](f, c.params, body+"}")
		ids := batch[[]string](f, c.params, body+`, "result": "ids"}`)
		records := batch[model](f, c.params, body+`, "result": "records"}`)
		if len(counts) != len(ranges) || len(ids) != len(ranges) || len(records) != len(ranges) {
			t.Fatalf("%+v: %d, %d and %d results", c, len(counts), len(ids), len(records))
		}
		for k, r := range ranges {
			want := m.overlapping(r, c.leastN)
			if counts[k] != len(want) || !slices.Equal(records[k], want) ||
				!slices.EqualFunc(ids[k], want, func(id string, i item) bool { return id == i.ID }) {
				t.Fatalf("%+v, %s: got %d, %v and %v, want %v", c, r, counts[k], ids[k], records[k], want)
			}
		}
	}
}

type bar struct {
	span.Range
	Count int
}

func TestHistogramAgainstBruteForce(t *testing.T) {
	f := start(t, api.Options{})
	m := f.scatter("d", 600, 5, rand.New(rand.NewPCG(2, 2)))
	for step, leastN := range map[span.Time]int{1: 0, 7: 4, 90: 0, 5000: 9} {
		path := fmt.Sprintf("%s/histogram?from=-20&to=1111&step=%ds", base, int(step))
		if leastN > 0 {
			path += fmt.Sprint("&where=n>=", leastN)
		}
		var want []bar
		for at := span.Time(-20); at < 1111; at += step {
			r := span.Range{Start: at * second, End: min(at+step, 1111) * second}
			want = append(want, bar{r, len(m.overlapping(r, leastN))})
		}
		if got := get[struct{ Buckets []bar }](f, path).Buckets; !slices.Equal(got, want) {
			t.Errorf("%s\ngot  %v\nwant %v", path, got, want)
		}
	}
}

func TestHistogramFollowsTheCalendar(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", `{"start":"2020-10-25T22:30:00Z"}`)
	const days = base + "/histogram?from=2020-10-24T22:00:00Z&to=2020-10-26T12:00:00Z&step=1d&tz="
	const longDay = `{"buckets":[{"start":"2020-10-24T22:00:00Z","end":"2020-10-25T23:00:00Z","count":1},` +
		`{"start":"2020-10-25T23:00:00Z","end":"2020-10-26T12:00:00Z","count":0}],"asked":1}`
	f.expect(days+"Europe/Madrid", longDay)
	f.expect(base+"/histogram?from=2020-10-25&to=2020-10-26T13:00&step=1d&tz=Europe/Madrid", longDay)
	// Here the clocks went from 00:00 to 01:00.
	f.expect(base+"/histogram?from=2022-09-11&to=2022-09-12&step=1d&tz=America/Santiago",
		`{"buckets":[{"start":"2022-09-11T04:00:00Z","end":"2022-09-12T03:00:00Z","count":0}],"asked":1}`)
	f.expect(days+"+02:00", strings.NewReplacer("T23", "T22", `"count":1`, `"count":0`, `"count":0`, `"count":1`).Replace(longDay))
}

func TestJoinAgainstBruteForce(t *testing.T) {
	f, rng := start(t, api.Options{}), rand.New(rand.NewPCG(3, 3))
	models := map[string]model{"d": f.scatter("d", 300, 4, rng), "e": f.scatter("e", 500, 7, rng)}
	for _, c := range []struct {
		with, params   string
		r              span.Range
		leastN, otherN int
	}{
		{"e", "", span.All(), 0, 0},
		{"d", "", span.All(), 0, 0},
		{"e", "&from=200&to=450&where=n>=2", span.Range{Start: 200 * second, End: 450 * second}, 2, 0},
		{"d", "&at=500&other_where=n>=1&other_where=n>=5", span.At(500 * second), 0, 5},
	} {
		want := models["d"].overlapping(c.r, c.leastN)
		for k, i := range want {
			want[k].Count = len(models[c.with].overlapping(i.extent(), c.otherN))
		}
		path := base + "/join?with=" + c.with + c.params
		check := func(how string, got, want model) {
			t.Helper()
			if !slices.Equal(got, want) {
				t.Errorf("%s, %s\ngot  %v\nwant %v", path, how, got, want)
			}
		}
		check("in pages", f.joinPages(path+"&limit=37"), want)
		check("as a stream", f.joinLines(path), want)
		check("as a short stream", f.joinLines(path+"&limit=3"), want[:3])

		slices.SortStableFunc(want, func(a, b item) int { return b.Count - a.Count })
		check("the top 5", f.joinPages(path+"&top=5"), want[:5])
		check("the top of all", f.joinLines(path+"&top=2000"), want)
	}
}

func (f *fixture) joinPages(path string) (m model) {
	f.Helper()
	for cursor := new(""); cursor != nil; {
		p := get[struct {
			Records model
			Next    *string
		}](f, path+"&cursor="+url.QueryEscape(*cursor))
		m, cursor = append(m, p.Records...), p.Next
	}
	return m
}

func (f *fixture) joinLines(path string) (m model) {
	f.Helper()
	lines := f.ok("GET "+path, "", acceptLines)
	if err := json.Unmarshal([]byte("["+strings.ReplaceAll(lines, "\n", ",")+"]"), &m); err != nil {
		f.Fatal(err)
	}
	return m
}

func TestJoinStreamCrossesPages(t *testing.T) {
	const n = 100_010
	f := start(t, api.Options{})
	f.fill(n)
	rows := strings.Split(f.ok("GET "+base+"/join?with=d", "", acceptCSV), "\n")
	if len(rows) != n+1 || rows[0] != "id,start,end,count,n" {
		t.Fatalf("got %d rows under %s", len(rows), rows[0])
	}
	for k, row := range rows[1:] {
		if !strings.HasSuffix(row, fmt.Sprint("Z,1,", k)) {
			t.Fatalf("row %d is %s", k, row)
		}
	}
}

func TestIntervalRequestsAreRefused(t *testing.T) {
	f := start(t, api.Options{})
	f.fill(1000)
	for line, mention := range map[string]string{
		"GET histogram":                          "step is missing",
		"GET histogram?step=often":               `"often"`,
		"GET histogram?step=0s":                  "step",
		"GET histogram?step=1d&tz=Mars":          "not a known time zone",
		"GET histogram?step=1d&tz=Local":         "not a known time zone",
		"GET join":                               "with is missing",
		"GET join?with=d&top=0":                  "from 1 to",
		"GET join?with=d&top=1&limit=1":          "can't be combined",
		"GET join?with=d&other_where=n":          "other_where: ",
		"GET join?with=d&cursor=!":               "cursor",
		"POST batch":                             "a batch looks like",
		"POST batch?from=1":                      "unknown parameter",
		"POST cache/purge?id=":                   "id is empty",
		"POST cache/purge?id=a&to=1":             "not both",
		"POST cache/purge?from=now&to=2000-01-0": "not a time",
	} {
		f.refused(f.do(strings.Replace(line, " ", " "+base+"/", 1), ""), http.StatusBadRequest, "invalid", mention)
	}
	f.refused(f.do("GET "+base+"/join?with=other", "", acceptCSV), http.StatusNotFound, "not_found", "other")
	f.refused(f.do("GET "+base+"/join?with=d&partial=true", "", acceptCSV), http.StatusBadRequest, "invalid", "can't be partial")
	f.refused(f.do("POST "+base+"/batch", `{"ranges": [[1, 2], [2, 1]]}`), http.StatusBadRequest, "invalid", "ranges[1]")

	everything := func(n int) string {
		return `{"result": "ids", "ranges": [` + strings.Repeat("[null,null],", n) + "[0,0]]}"
	}
	for _, r := range []reply{
		f.do("GET "+base+"/histogram?from=0001-01-01&to=9999-01-01&step=1s", ""),
		f.do("POST "+base+"/batch", everything(router.MaxBatchRanges)),
		f.do("POST "+base+"/batch", everything(router.MaxBatchRecords/1000+1)),
	} {
		f.refused(r, http.StatusRequestEntityTooLarge, "too_large", "000")
	}
}

func TestBatchIsARead(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", points(3))
	const elsewhere = "Sec-Fetch-Site: cross-site"
	for body, want := range map[string]string{
		`{"ranges": []}`: `{"results":[],"asked":0}`,
		`{"ranges": [[1, 2], [1, 1]], "result": "ids", "partial": true}`: `{"results":[["r000001"],[]],"asked":1,"missing":[]}`,
	} {
		if got := f.ok("POST "+base+"/batch", body, "Origin: http://dashboard.example"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	f.refused(f.do("POST "+base+"/cache/purge", "", elsewhere), http.StatusForbidden, "forbidden", "another site")
	f.refused(f.do("POST /v1/datasets/new/batch", `{"ranges": []}`), http.StatusNotFound, "not_found", "new")
}

func TestIntervalRequestsBlameAFailedShard(t *testing.T) {
	f := start(t, api.Options{})
	last := f.fill(400)[3]
	f.ruin(last)
	for _, route := range []string{"GET histogram?step=1m&from=0&to=400&", "GET join?with=d&", "GET join?with=d&top=3&", "POST batch?"} {
		const body = `{"ranges": [[0, 400]]}`
		line := strings.Replace(route, " ", " "+base+"/", 1) + "where=n>=0"
		f.refused(f.do(line, body), http.StatusServiceUnavailable, "shard_failed", last.Name)
		if got := f.ok(line+"&partial=true", body); strings.Count(got, `{"shard":"`+last.ID) != 1 {
			t.Errorf("%s: the partial answer ends %s", line, got[max(0, len(got)-600):])
		}
	}
}

func TestCacheHeaderAndPurge(t *testing.T) {
	f := start(t, api.Options{})
	f.fill(400)
	paths := []string{"/count?to=50&where=n>=0", "/records?to=50", "/histogram?from=0&to=50&step=10s"}
	expect := func(verdict string) {
		t.Helper()
		for _, path := range paths {
			if r := f.do("GET "+base+path, ""); r.status != http.StatusOK || r.header.Get(wire.CacheHeader) != verdict {
				t.Fatalf("%s: %d, a %s, want a %s", path, r.status, r.header.Get(wire.CacheHeader), verdict)
			}
		}
	}
	purge := func(params string, want int) {
		t.Helper()
		if got := f.ok("POST "+base+"/cache/purge"+params, ""); got != fmt.Sprintf(`{"purged":%d}`, want) {
			t.Fatalf("purge%s: got %s, want %d", params, got, want)
		}
	}
	expect("miss")
	expect("hit")
	purge("?from=300", 0)
	f.ok("POST "+base+"/records", `{"start": 1000}`)
	expect("hit")
	for _, params := range []string{"?at=7", "?id=r000007", ""} {
		purge(params, len(paths))
		expect("miss")
	}
	f.ok("POST "+base+"/records", `{"start": 7, "n": 1}`)
	expect("miss")
	f.expect(base+paths[0], `{"count":51,"asked":1}`)
}

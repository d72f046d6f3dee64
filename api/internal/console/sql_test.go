//go:build gms_pure_go

package console_test

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/timesplice/timesplice/api"
)

func TestSQL(t *testing.T) {
	inChromium(t, scenarios{
		"a result":        sqlResult,
		"exact values":    sqlValues,
		"a long result":   sqlLongResult,
		"downloads":       sqlDownloads,
		"delete":          sqlDelete,
		"the editor":      sqlEditor,
		"completions":     sqlCompletions,
		"first questions": sqlQuestions,
	})
}

func TestSQLInFirefox(t *testing.T) {
	inFirefox(t, scenarios{"a result": sqlResult, "exact values": sqlValues, "the editor": sqlEditor, "downloads": sqlDownloads})
}

func sqlLink(statement string) string { return "dataset=d&tab=sql&sql=" + url.QueryEscape(statement) }

func (p *page) runSQL(statement string) {
	p.Helper()
	p.shows("#sql-text")
	eval[any](p, `document.querySelector("#sql-text").focus(), document.querySelector("#sql-text").select(), null`)
	p.insert(statement)
	p.keys(kb.Enter, kb.ModifierCtrl)
}

// sortBy presses the heading of a column, counted from 1.
func (p *page) sortBy(column int) {
	p.Helper()
	eval[any](p, fmt.Sprintf(`(b => (b.focus(), b.click(), null))(document.querySelector("#sql-rows th:nth-child(%d) button"))`, column))
}

// columnBegins waits for the first cells of a column. One that is a mark, and not a value, is in brackets.
func (p *page) columnBegins(column int, cells ...string) {
	p.Helper()
	p.until(fmt.Sprintf(`[...document.querySelectorAll("#sql-result:not([aria-busy]) td:nth-child(%d)")].slice(0, %d)
		.map(td => td.querySelector(".badge") ? "[" + td.textContent + "]" : td.textContent).join() === %q`, column, len(cells), strings.Join(cells, ",")))
}

func sqlResult(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	const statement = "SELECT start, if(odd, 'odd', 'even') AS kind, 9007199254740993 AS n FROM d WHERE start >= '2024-03-01 04:00' AND start < '2024-03-01 08:00'"
	p := s.open(browser, sqlLink(statement)+"&"+twelveHours)
	p.shows("#sql-result", "240 rows from 2 of 5 shards", "Run at", "1–100 of 240 rows")
	p.shows("#sql-series", "even odd")
	const lane = 294
	p.painted(spot{5, lane}, "accent")
	p.painted(spot{10, lane}, "shard")
	p.hover(spot{5, 100})
	p.shows("#tip", "2024-03-01 05:00:00", "9007199254740993 even")
	p.press("Last")
	p.columnBegins(1, "2024-03-01 07:20:00")

	p.until(`document.querySelector("#sql-stale").hidden`)
	s.ok("POST /v1/datasets/d/records", `{"id": "late", "start": "2024-03-01T05:00:30Z", "odd": "x"}`)
	p.press("Data may have changed: run again")
	p.shows("#sql-result", "241 rows")
	p.shows("#sql-about .warn", "x")

	p.press("Explain")
	p.shows("#sql-result", "The plan asks 2 of 5 shards", "Table d: 2 of 5 shards", "Not asked")
	p.shows("#shards", "Shards asked 2")

	p.runSQL("SELECT sleep(600)")
	p.press("Cancel")
	p.shows("#sql-message", "Cancelled")
	p.until(`!document.querySelector("#sql-size").checkVisibility()`)

	// These results change while d stays the same.
	s.fill("other", 0, 1, 1)
	for statement, count := range map[string]string{"SELECT count(*) FROM other": "60", "SELECT count(*) FROM d WHERE start < now()": "721"} {
		p.runSQL(statement)
		p.shows("#sql-result", "integer "+count, "Data may have changed")
	}
}

func sqlValues(t *testing.T, browser opener) {
	s := serve(t)
	s.ok("POST /v1/datasets/d/records", `
		{"id": "a", "start": "2024-03-01T00:00:00.5Z", "n": 9007199254740993, "x": 0.10000000000000000002, "t": "NULL", "j": {"k": 12345678901234567890}}
		{"id": "b", "start": "2024-03-01T00:00:00Z", "n": 9007199254740992, "x": 0.10000000000000000001, "t": ""}
		{"id": "c", "start": "2024-03-01T00:00:00.500001Z", "n": -10, "x": -0.5, "t": "😀"}
		{"id": "d", "start": "2024-03-01T00:00:01Z", "n": -9, "x": 10, "t": "ｚ"}
		{"id": "e", "start": "2024-03-01T00:00:02Z", "t": "`+markup+`"}
		{"id": "f", "start": "2024-03-01T00:00:03Z"}`)
	p := s.open(browser, sqlLink("SELECT id, n, x, t, start, j FROM d ORDER BY id"))
	p.columnBegins(2, "9007199254740993", "9007199254740992", "-10", "-9", "[NULL]")
	p.columnBegins(3, "0.10000000000000000002")
	p.columnBegins(4, "NULL", "[empty]", "😀", "ｚ", markup, "[NULL]")
	p.columnBegins(6, `{"k":12345678901234567890}`)
	for i, name := range []string{"n", "x", "t", "start"} {
		for _, direction := range []string{"ASC", "DESC"} {
			p.sortBy(i + 2)
			want := strings.Fields(s.ok("POST /v1/sql?format=csv", fmt.Sprintf("SELECT id FROM d ORDER BY %s %s, id", name, direction)))
			p.columnBegins(1, want[1:]...)
		}
	}
	p.inURL("sort", "-5")
	p.until(`document.activeElement.closest("[aria-sort=descending]")`)
}

func sqlLongResult(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 2, 2)
	p := s.open(browser, sqlLink("SELECT a.start, a.id, timestampdiff(MINUTE, '2024-03-01', a.start) * 1000 + minute(b.start) AS n FROM d a, d b ORDER BY n; -- 14,400 rows"))
	p.shows("#sql-result", "The first 10,000 rows", "has more rows", "A chart needs the whole result")
	p.until(`document.querySelector("#sql-chart").hidden`)
	p.sortBy(3)
	p.shows("[aria-sort=ascending]")
	p.sortBy(3)
	p.columnBegins(3, "119059", "119059", "119058")
	p.inURL("sort", "-3")
	p.reload()
	p.columnBegins(3, "119059")
	p.shows("#sql-size", "The first 10,000 rows")

	p.runSQL("SELECT a.odd, b.odd FROM d a, d b")
	p.shows("#sql-rows", "odd integer odd integer")
	p.sortBy(2)
	p.shows("#sql-message", "can't be sorted")
	p.until(`document.querySelector("#sql-rows td") && !document.querySelector("[aria-sort]")`)
}

func sqlDownloads(t *testing.T, browser opener) {
	s := serve(t, api.Token{Name: "ops", Secret: adminToken, Role: api.Admin})
	s.fill("d", 0, 2, 2)
	const statement = "SELECT a.id, b.start FROM d a, d b ORDER BY 1, 2"
	p := s.open(browser, sqlLink(statement))
	p.excused = regexp.MustCompile(`status of 401|ERR_INCOMPLETE_CHUNKED_ENCODING|Error in input stream`)
	p.enter("#token", adminToken)
	p.shows("#sql-size", "The first 10,000 rows")
	eval[any](p, `{
		const create = URL.createObjectURL;
		window.saved = {};
		URL.createObjectURL = (blob) => create(window.blob = blob);
		HTMLAnchorElement.prototype.click = function () { saved[this.download] = blob };
	}; null`)
	for format, label := range map[string]string{"csv": "CSV", "jsonl": "JSON Lines", "parquet": "Parquet"} {
		p.press(label)
		p.shows("#sql-download", "Downloaded d."+format)
		if got, want := eval[int](p, `saved["d.`+format+`"].size`), len(s.ok("POST /v1/sql?format="+format, statement)); got != want {
			t.Errorf("%s: %d bytes, want %d", format, got, want)
		}
	}

	p.runSQL("SELECT md5(b.id), 9223372036854775807 + (n > 14000) FROM (SELECT b.id, row_number() OVER () AS n FROM d a, d b) b")
	p.shows("#sql-rows", "9223372036854775807")
	eval[any](p, `saved = {}`)
	p.press("CSV")
	p.shows("#sql-download [role=alert]", "Nothing was saved")
	p.until(`Object.keys(saved).length === 0`)
}

func sqlDelete(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 1, 1)
	expectRecords := func(want string) {
		t.Helper()
		if got := s.ok("POST /v1/sql?format=csv", "SELECT count(*) AS n FROM d"); got != "n\n"+want+"\n" {
			t.Fatalf("the table has %q records, want %s", got, want)
		}
	}
	// The page takes this for a comment, so only the server stands in its way.
	p := s.open(browser, sqlLink("/*! DELETE FROM d WHERE true */"))
	p.expectStatus("403")
	p.shows("#sql-message [role=alert]", "may only read")
	p = s.open(browser, sqlLink("/* tidy */ delete FROM d WHERE odd = 1;"))
	p.expectStatus("400")
	p.shows("#sql-message", "Delete 30 records for good?")
	p.press("Keep them")
	p.shows("#sql-message", "Nothing was deleted")

	p.runSQL("DELETE FROM d WHERE od = 1")
	p.shows("#sql-message [role=alert]", "line 1, column 21")
	p.runSQL("DELETE FROM d WHERE odd = 1 LIMIT 7")
	p.shows("#sql-message", "Delete 7 records for good?")
	expectRecords("60")
	p.press("Delete")
	p.shows("#sql-message", "Deleted 7 records")
	p.reload()
	p.shows("#sql-message", "Delete 7 records for good?")
	expectRecords("53")
}

// awkwardRecords are intervals with fields whose names need quotes, or are those of the first questions' results.
func awkwardRecords() string {
	var body strings.Builder
	for i := range 40 {
		fmt.Fprintf(&body, `{"start": %d, "end": %d, "order": "o%d", "a`+"`"+`b c": %d, "day": 1, "records": 1, "Hour": 1, "seconds": 1, %q: 1}`+"\n",
			hour(float64(i*50)).Unix(), hour(float64(i*50+70)).Unix(), i%3, i%7, markup)
	}
	return body.String()
}

func sqlQuestions(t *testing.T, browser opener) {
	s := serve(t)
	s.ok("POST /v1/datasets/bike-trips/records", awkwardRecords())
	s.ok("POST /v1/datasets/select/records", `{"start": "0001-01-01"}`)
	s.ok("POST /v1/datasets/ages/records", `{"start": "0001-01-01", "n": 1.5}`+"\n"+`{"start": "9999-12-31T23:59:59.999999Z", "n": 2}`)
	s.fill("minutes", 0, 2, 2)
	for dataset, titles := range map[string][]string{
		"bike-trips": {"Records per day", "Per day and order", "Average a`b c per day", "Most at once since 2024-05-"},
		"select":     {"Latest records"},
		"ages":       {"Records per year", "Busiest hours"},
		"minutes":    {"Records per minute", "since 2024-03-01 01:47:00"},
	} {
		p := s.open(browser, "tab=sql&dataset="+dataset)
		p.shows("#sql-questions", titles...)
		for _, statement := range eval[[]string](p, `[...document.querySelectorAll("#sql-questions button")].map(b => b.title)`) {
			if reply := s.ok("POST /v1/sql", statement); strings.Contains(reply, `"rows":[]`) || !strings.Contains(reply, `"notices":[]`) {
				t.Errorf("%s\ngives %s", statement, reply)
			}
		}
		p.press("Latest records")
		p.shows("#sql-rows td")
	}
}

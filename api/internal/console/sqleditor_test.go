//go:build gms_pure_go

package console_test

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp/kb"
)

func (p *page) editorHas(text string) {
	p.Helper()
	p.until(fmt.Sprintf(`document.querySelector("#sql-text").value === %q`, text))
}

func sqlEditor(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 1, 1)
	s.ok("POST /v1/datasets/bike-trips/records", awkwardRecords())
	p := s.open(browser, sqlLink("SELECT 'é😀',\n'😀😀', nope FROM d"))
	p.expectStatus("400")
	p.shows("#sql-message [role=alert]", `unknown column "nope"`)
	p.until(`(t => t.id === "sql-text" && t.value.slice(t.selectionStart, t.selectionEnd) === "nope")(document.activeElement)`)

	p.shows("#sql-tables", "bike-trips", "odd integer")
	eval[any](p, `document.activeElement.select(), null`)
	p.keys("sel" + kb.Enter + " * fro" + kb.Enter + " bi")
	p.shows("#sql-options [aria-selected=true]", "bike-trips table")
	p.keys(kb.Enter + " b where b.")
	p.shows("#sql-options", "order text")
	p.keys("or" + kb.ArrowDown + kb.ArrowUp)
	p.until(`(t => t.ariaExpanded === "true" && document.getElementById(t.getAttribute("aria-activedescendant")).textContent === "ordertext")(document.activeElement)`)
	p.keys(kb.Enter + " is null or" + kb.Enter + "ye" + kb.Tab)
	p.until(`document.activeElement.id === "sql-run" && document.querySelector("#sql-options").hidden`)
	const typed = "SELECT * FROM `bike-trips` b where b.`order` is null or\nye"
	p.editorHas(typed)

	eval[any](p, `document.querySelector("#sql-search").focus(), null`)
	p.insert("b c")
	p.keys(kb.Tab + kb.End + kb.Enter)
	p.editorHas(typed + " `a``b c`")
}

func sqlCompletions(t *testing.T, browser opener) {
	p := serve(t).open(browser, "")
	// The caret is at the bar.
	for text, want := range map[string]string{
		"SELECT t.| FROM a t JOIN `b-b` AS u":     "amount `from`",
		"SELECT U.| FROM a t JOIN `b-b` AS u":     "bike",
		"SELECT `b-b`.| FROM timesplice.a, `b-b`": "bike",
		"SELECT bik| FROM a, `b-b`":               "bike",
		"SELECT bik| FROM a":                      "",
		"SELECT `fr|` FROM a":                     "`from`",
		"SELECT medi|":                            "median(",
		"SELECT extract(YEAR FROM amo|) FROM a":   "amount",
		"SELECT 1 AS total FROM a ORDER BY tot|":  "total",
		"SELECT * FROM a gro|":                    "GROUP BY",
		"SELECT * FROM a, b|":                     "`b-b`",
		"SELECT amount|":                          "",
		"SELECT 1 AS amo|":                        "",
		"SELECT 'amo|":                            "",
		"SELECT 1 -- amo|":                        "",
		"SELECT 1.|":                              "",
	} {
		got := eval[string](p, fmt.Sprintf(`import("./console/sqlcomplete.js").then(({ complete }) => {
			const [text, fields] = [%q, { a: ["amount", "from"], "b-b": ["bike"] }];
			const tables = { names: Object.keys(fields), current: "a", columnsOf: (table) => (fields[table] ?? []).map((name) => ({ name, type: "text" })) };
			return complete(text.replace("|", ""), text.indexOf("|"), tables, false)?.options.map(({ text }) => text).join(" ") ?? "";
		})`, text))
		if got != want {
			t.Errorf("%s offers %q, want %q", text, got, want)
		}
	}
}

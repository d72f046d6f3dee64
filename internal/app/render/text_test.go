package render

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
)

const steering = "\x1b[2J\r\x7f\u009b\u202e\u2028"

func TestIndentedJSONSteersNoTerminal(t *testing.T) {
	var out strings.Builder
	var back []string
	err := IndentedJSON(&out, []string{"語\n" + steering})
	if err != nil || json.Unmarshal([]byte(out.String()), &back) != nil || back[0] != "語\n"+steering ||
		strings.ContainsFunc(strings.ReplaceAll(out.String(), "\n", ""), isControl) {
		t.Errorf("got %q, %v", out.String(), err)
	}
}

func TestNamesStayNamesInSQL(t *testing.T) {
	plan := &wire.Plan{Buckets: []wire.Bucket{{Range: span.All()}}, Notices: []string{"a\nDROP TABLE n;"}}
	format := PlanFormat{Name: "postgres", SQL: SQLNames{Schema: `s"; --`, Column: `c"'`}}
	text, err := format.Render(plan, "t\";\nDROP TABLE t;", true)
	if err != nil || strings.Contains(string(text), "\nDROP") ||
		!strings.Contains(string(text), `EXISTS "s""; --"."t"";\nDROP TABLE t;" (`) || !strings.Contains(string(text), `RANGE ("c""'");`) {
		t.Errorf("%v\n%s", err, text)
	}
	if format.SQL.Table = "a\nb"; format.Check() == nil {
		t.Error("a name with a line break was taken")
	}
}

func TestHeaderStartsNoFormula(t *testing.T) {
	if got := string(NewCSV([]string{"=A1", "@b"}, false).AppendHeader(nil)); got != "id,start,end,'=A1,'@b\n" {
		t.Errorf("got %q", got)
	}
}

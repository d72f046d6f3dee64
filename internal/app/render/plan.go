package render

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
)

// PlanFormat says how a plan is shown.
type PlanFormat struct {
	Name string   // table, json, svg or postgres
	SQL  SQLNames // for postgres only
}

// Check returns an error if the format is invalid.
func (f PlanFormat) Check() error {
	switch {
	case f.MediaType() == "":
		return fmt.Errorf("the format is table, json, svg or postgres, not %q", f.Name)
	case f.Name != "postgres" && f.SQL != SQLNames{}:
		return errors.New("a schema, a table and a column are named only for the format postgres")
	}
	return f.SQL.check()
}

// MediaType returns the Content-Type of the format.
func (f PlanFormat) MediaType() string {
	const text = "text/plain; charset=utf-8"
	return map[string]string{"table": text, "postgres": text, "json": wire.JSON, "svg": "image/svg+xml"}[f.Name]
}

// Complete returns q with the options that the format requires.
func (f PlanFormat) Complete(q wire.PlanQuery) wire.PlanQuery {
	q.ByStart = q.ByStart || f.Name == "postgres"
	q.Load = q.Load || f.Name == "svg"
	return q
}

// Render returns the plan in this format. The subject names what was planned. With
// withNotices, a table or SQL begins with the plan's notices.
func (f PlanFormat) Render(p *wire.Plan, subject string, withNotices bool) ([]byte, error) {
	var out bytes.Buffer
	var err error
	if prefix := map[string]string{"table": "notice: ", "postgres": "-- Notice: "}[f.Name]; withNotices && prefix != "" {
		for _, notice := range p.Notices {
			out.WriteString(prefix + Printable(notice) + "\n\n")
		}
	}
	switch f.Name {
	case "table":
		planTable(&out, p)
	case "svg":
		planChart(&out, p, Printable(subject))
	case "postgres":
		f.SQL.Table = cmp.Or(f.SQL.Table, sqlquote.Fit(Printable(subject), ""))
		planPostgres(&out, p, f.SQL)
	default:
		err = IndentedJSON(&out, p)
	}
	return out.Bytes(), err
}

func planTable(out *bytes.Buffer, p *wire.Plan) {
	rows := [][]string{{"bucket", "start", "end", "records"}}
	most := max(p.MaxRecords, p.EqualWidths, p.EqualStarts)
	count := func(n int) string { return fmt.Sprintf("%*s", max(len("records"), len(comma(most))), comma(n)) }
	for i, b := range p.Buckets {
		rows = append(rows, []string{fmt.Sprint(i + 1), b.Start.String(), b.End.String(), count(b.Records), bar(b.Records, p.MaxRecords)})
	}
	_ = Rows(out, rows) // writing to a buffer can't fail

	fmt.Fprintf(out, "\n%s.\n\n", planSummary(p))
	rows = [][]string{{"cuts", "largest"}}
	for _, c := range comparisons(p) {
		rows = append(rows, []string{c.name, count(c.largest), c.ratio, bar(c.largest, most)})
	}
	_ = Rows(out, rows)
}

func planSummary(p *wire.Plan) string {
	text := Amount(p.Records, "record") + " in " + Amount(len(p.Buckets), "bucket")
	switch share := 100 * float64(p.Copies) / float64(p.Records); {
	case p.ByStart:
		return text + ", each counted at its start alone"
	case p.Copies == 0:
		return text + "; none crosses a cut"
	case share < 0.1:
		return fmt.Sprintf("%s; crossing costs %s (under 0.1%%)", text, Amount(p.Copies, "copy"))
	default:
		return fmt.Sprintf("%s; crossing costs %s (%.1f%%)", text, Amount(p.Copies, "copy"), share)
	}
}

// comparison is the largest bucket that one way of cutting gives.
type comparison struct {
	name    string
	largest int
	ratio   string // of largest to the plan's largest bucket
}

func comparisons(p *wire.Plan) []comparison {
	all := []comparison{
		{name: "this plan", largest: p.MaxRecords},
		{name: "equal start counts", largest: p.EqualStarts},
		{name: "equal time widths", largest: p.EqualWidths},
	}
	for i, c := range all {
		all[i].ratio = fmt.Sprintf("%.2f×", float64(max(c.largest, 1))/float64(max(p.MaxRecords, 1)))
	}
	return all
}

// bar returns a bar of n/most of the full width, rounded down to an eighth of a character.
func bar(n, most int) string {
	const characters = 24
	if n <= 0 {
		return ""
	}
	eighths := max(1, int(8*characters*float64(n)/float64(max(n, most))))
	tips := []string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}
	return strings.Repeat("█", eighths/8) + tips[eighths%8]
}

package render

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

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
	zone, err := wire.ParseZone(p.TZ)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	if prefix := map[string]string{"table": "notice: ", "postgres": "-- Notice: "}[f.Name]; withNotices && prefix != "" {
		for _, notice := range p.Notices {
			out.WriteString(prefix + Printable(notice) + "\n\n")
		}
	}
	switch f.Name {
	case "table":
		shownPlan{p, zone}.table(&out)
	case "svg":
		planChart(&out, shownPlan{p, zone}, Printable(subject))
	case "postgres":
		if p.Table != nil {
			out.WriteString(p.Table.Statements)
			break
		}
		f.SQL.Table = cmp.Or(f.SQL.Table, sqlquote.Fit(Printable(subject), ""))
		planPostgres(&out, p, f.SQL)
	default:
		err = IndentedJSON(&out, p)
	}
	return out.Bytes(), err
}

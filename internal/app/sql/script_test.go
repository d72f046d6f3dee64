//go:build gms_pure_go

package sql_test

import (
	"context"
	"encoding/csv"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

var update = flag.Bool("update", false, "write the answers into the scenarios in testdata")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fixture is an engine over a few small synthetic datasets.
type fixture struct {
	*sql.Engine
	router *router.Router
	dir    string
}

func newFixture(t testing.TB) *fixture {
	f := &fixture{dir: t.TempDir()}
	for name, settings := range map[string]string{
		"trips": "fields: {start: {aliases: [started_at]}, end: {aliases: [ended_at]}, zone: {aliases: [area]}}",
		"odd":   "fields: {n: {type: integer}, ratio: {type: float}, doc: {type: json}}",
	} {
		check(t, os.Mkdir(filepath.Join(f.dir, name), 0o755))
		check(t, os.WriteFile(filepath.Join(f.dir, name, "dataset.yaml"), []byte(settings), 0o644))
	}
	f.router = must(router.Open(f.dir, router.Options{}))
	t.Cleanup(func() { check(t, f.router.Close()) })
	f.Engine = sql.New(f.router)
	const trips = "id,start,end,zone,amount,riders,member\n"
	f.write(t, "trips", true, trips+"a,2024-01-05T08:00:00Z,2024-01-05T08:30:00Z,z1,12.5,1,true\nb,2024-01-20T09:00:00Z,2024-01-20T09:10:00Z,z2,7.25,2,false")
	f.write(t, "trips", true, trips+"c,2024-02-03T10:00:00Z,2024-02-03T11:00:00Z,Z1,100,,true\nd,2024-02-14T00:00:00Z,2024-02-14T00:00:00Z,z_1,,4,")
	f.write(t, "trips", false, trips+"e,2024-03-01T12:00:00.000001Z,2024-03-01T13:00:00Z,z1,-3.10,300,false\nf,2024-03-09T23:59:59Z,,,1.01,2,true")
	f.write(t, "Zone-Names", false, "id,start,end,zone,name\n1,2020-01-01T00:00:00Z,,z1,North\n2,2020-01-01T00:00:00Z,,z2,South\n3,2020-01-01T00:00:00Z,,z9,Nowhere")
	f.write(t, "odd", false, `id,start,end,n,ratio,doc,price,seen
first,0001-01-01T00:00:00Z,0001-01-02T00:00:00Z,9007199254740993,0.1,"{""a"":1}","1,300",2024-02-29 13:00:00
last,9999-12-31T00:00:00Z,9999-12-31T23:59:59.999999Z,many,1e300,[1],"2,500",2024-02-29T12:00:00+02:00`)
	return f
}

// write adds records from CSV, in which an empty cell is a missing field.
func (f *fixture) write(t testing.TB, dataset string, seal bool, text string) {
	lines := must(csv.NewReader(strings.NewReader(text)).ReadAll())
	var records []shardstore.Record
	for _, line := range lines[1:] {
		r := shardstore.Record{ID: line[0], End: span.Max}
		check(t, r.Start.UnmarshalJSON([]byte(`"`+line[1]+`"`)))
		if line[2] != "" {
			check(t, r.End.UnmarshalJSON([]byte(`"`+line[2]+`"`)))
		}
		for i, cell := range line[3:] {
			if cell != "" {
				r.Fields = append(r.Fields, shardstore.Field{Name: lines[0][i+3], Value: cell})
			}
		}
		records = append(records, r)
	}
	check(t, f.router.Write(t.Context(), dataset, records))
	if seal {
		must(must(f.router.Dataset(t.Context(), dataset)).Seal(t.Context()))
	}
}

// render returns the columns, the rows, and then the notices or the error, a line for each.
func render(result sql.Result, err error) string {
	var lines []string
	if err == nil {
		defer result.Close()
		var cells []string
		for _, c := range result.Columns() {
			cells = append(cells, c.Name+":"+c.Type.String())
		}
		for row := []expr.Value{}; row != nil; row = result.Next() {
			for _, v := range row {
				cells = append(cells, map[bool]string{true: "NULL", false: v.String()}[v.Type == expr.Untyped])
			}
			if cells != nil {
				lines, cells = append(lines, strings.Join(cells, " | ")), nil
			}
		}
		if err = result.Err(); err == nil && result.Stats().Asked > 0 {
			lines = append(lines, fmt.Sprint("asked: ", result.Stats().Asked))
		}
		for _, notice := range result.Stats().Notices {
			lines = append(lines, "notice: "+notice)
		}
	}
	if err != nil {
		class := errors.New("internal")
		for _, c := range []error{router.ErrInvalid, router.ErrNotFound, router.ErrTooLarge, access.ErrForbidden, context.Canceled} {
			if errors.Is(err, c) {
				class = c
			}
		}
		lines = append(lines, fmt.Sprintf("error (%v): %v", class, err))
	}
	return shardName.ReplaceAllString(strings.Join(lines, "\n"), "$1")
}

var shardName = regexp.MustCompile(`(\d{8}T\d{6}Z)-[0-9a-f]+`)

var planDetail = regexp.MustCompile(`\nplan:text| \d+ of \d+ shards|\n  [A-Z ].*|\nPlan.*(\n.*)*`)

// TestScenarios runs each file of testdata in one session. A file has paragraphs, each with
// comments after #, a statement after "> ", and its answer. The token of scoped.txt covers only trips,
// and the plans of pushed.txt tell only what each scan asks for.
func TestScenarios(t *testing.T) {
	f := newFixture(t)
	for _, path := range must(filepath.Glob("testdata/*.txt")) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			var client sql.Client
			if filepath.Base(path) == "scoped.txt" {
				client.Grant = &access.Grant{Name: "scoped", Role: access.Read, Datasets: []string{"trips"}}
			}
			session := f.NewSession(client)
			paragraphs := strings.Split(strings.TrimSpace(string(must(os.ReadFile(path)))), "\n\n")
			for i, paragraph := range paragraphs {
				var question string
				var statement []string
				for line := range strings.SplitSeq(paragraph, "\n") {
					if text, ok := strings.CutPrefix(line, "> "); ok {
						statement = append(statement, text)
					} else if !strings.HasPrefix(line, "#") {
						break
					}
					question += line + "\n"
				}
				paragraphs[i] = strings.TrimSpace(question + render(session.Query(t.Context(), strings.Join(statement, "\n"), nil)))
				if filepath.Base(path) == "pushed.txt" {
					paragraphs[i] = planDetail.ReplaceAllString(paragraphs[i], "")
				}
				if paragraphs[i] != paragraph && !*update {
					t.Errorf("got\n%s\nwant\n%s", paragraphs[i], paragraph)
				}
			}
			if *update {
				check(t, os.WriteFile(path, []byte(strings.Join(paragraphs, "\n\n")+"\n"), 0o644))
			}
		})
	}
}

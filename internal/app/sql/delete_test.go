//go:build gms_pure_go

package sql_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func (f *fixture) ask(t *testing.T, text string) string {
	return render(f.Query(t.Context(), sql.Statement{Text: text}))
}

func (f *fixture) ids(t *testing.T, table string) string {
	return strings.Split(f.ask(t, "SELECT coalesce(group_concat(id ORDER BY id), '') FROM "+table), "\n")[1]
}

func TestDelete(t *testing.T) {
	f := newFixture(t)
	const all = "a,b,c,d,e,f"
	reader, other := &access.Grant{Role: access.Read}, &access.Grant{Role: access.Admin, Datasets: []string{"odd"}}
	for _, c := range []struct {
		sql.Statement
		answer, left string
	}{
		{sql.Statement{Text: "DELETE FROM trips"}, "needs a condition", all},
		{sql.Statement{Text: "DELETE trips FROM trips JOIN odd WHERE TRUE"}, "takes one table", all},
		{sql.Statement{Text: "DELETE FROM information_schema.tables WHERE TRUE"}, "only to the tables", all},
		{sql.Statement{Text: "DELETE FROM trips WHERE zone = 0"}, "had to convert", all},
		{sql.Statement{Text: "DELETE FROM trips WHERE zon = 'z1'"}, "did you mean `zone`", all},
		{sql.Statement{Text: "DELETE FROM trips WHERE TRUE", ReadOnly: true}, "(forbidden)", all},
		{sql.Statement{Text: "DELETE FROM trips WHERE TRUE", Grant: reader}, "(forbidden)", all},
		{sql.Statement{Text: "DELETE FROM trips WHERE TRUE", Grant: other}, "no table", all},
		{sql.Statement{Text: "EXPLAIN DELETE FROM trips WHERE zone = 'z1'", Grant: reader}, "zone = 'z1'", all},
		{sql.Statement{Text: "DELETE FROM trips WHERE 1 = 0"}, "deleted:integer\n0", all},
		{sql.Statement{Text: "DELETE FROM Trips WHERE lower(zone) = 'z1' AND amount < 50"}, "deleted:integer\n2", "b,c,d,f"},
		{sql.Statement{Text: "DELETE FROM trips WHERE zone IN (SELECT zone FROM `Zone-Names`)"}, "deleted:integer\n1", "c,d,f"},
		{sql.Statement{Text: "DELETE FROM trips WHERE TRUE ORDER BY start DESC LIMIT 1"}, "deleted:integer\n1", "c,d"},
	} {
		if got := render(f.Query(t.Context(), c.Statement)); !strings.Contains(got, c.answer) || f.ids(t, "trips") != c.left {
			t.Fatalf("%s gives %q and leaves %s, want %q and %s", c.Text, got, f.ids(t, "trips"), c.answer, c.left)
		}
	}
}

func TestDeleteIsWholeOrNothing(t *testing.T) {
	f := newFixture(t)
	f.write(t, "theirs", true, "id,start,end,zone\nx,2024-01-05T08:00:00Z,,z1")
	for _, shard := range must(filepath.Glob(filepath.Join(f.dir, "theirs", "[^.]*"))) {
		check(t, os.CopyFS(filepath.Join(f.dir, "trips", "theirs"), os.DirFS(shard)))
	}
	check(t, f.router.Rescan(t.Context()))
	trips := must(f.router.Dataset(t.Context(), "trips"))
	if got := f.ask(t, "DELETE FROM trips WHERE zone = 'z1'"); !strings.Contains(got, `record "x"`) || f.ids(t, "trips") != "a,b,c,d,e,f,x" {
		t.Errorf("a record of another origin gives %q and leaves %s", got, f.ids(t, "trips"))
	}

	table := must(trips.Table(t.Context()))
	defer table.Close()
	var keys []shardstore.Key
	rows := must(table.Select(t.Context(), router.Selection{Columns: table.Columns}))
	defer rows.Close()
	for r := rows.Next(); r != nil; r = rows.Next() {
		if r.ID != "x" {
			keys = append(keys, r.Key())
		}
	}
	f.write(t, "trips", false, "id,start,end,zone\nb,2024-01-20T09:00:00Z,,moved")
	if err := table.Delete(t.Context(), keys); !errors.Is(err, router.ErrConflict) || f.ids(t, "trips") != "a,b,c,d,e,f,x" {
		t.Errorf("a record that was replaced meanwhile gives %v and leaves %s", err, f.ids(t, "trips"))
	}
}

func TestSealErasesDeletedRecords(t *testing.T) {
	const sealed, active, future = "2024-01-01T00:00:00Z", "2024-06-01T00:00:00Z", "2999-01-01T00:00:00Z"
	f, random := newFixture(t), rand.New(rand.NewPCG(1, 0))
	for i, c := range []struct {
		start, end string
		sealFirst  bool
	}{{sealed, sealed, true}, {sealed, "", true}, {sealed, sealed, false}, {active, active, false}, {future, future, true}} {
		name, secret := fmt.Sprint("d", i), fmt.Sprintf("%x", random.Uint64())
		stored := func() (found bool) {
			check(t, filepath.WalkDir(filepath.Join(f.dir, name), func(path string, entry fs.DirEntry, err error) error {
				found = found || err == nil && !entry.IsDir() && bytes.Contains(must(os.ReadFile(path)), []byte(secret))
				return err
			}))
			return found
		}
		f.write(t, name, true, "id,start,end,customer\nkept,2024-02-01T00:00:00Z,2024-02-01T00:00:00Z,other")
		f.write(t, name, c.sealFirst, fmt.Sprintf("id,start,end,customer\n%s,%s,%s,%[1]s", secret, c.start, c.end))
		if !stored() {
			t.Fatalf("%+v: the test can't see the record in the files", c)
		}
		if got := f.ask(t, fmt.Sprintf("DELETE FROM %s WHERE customer = '%s'", name, secret)); !strings.HasPrefix(got, "deleted:integer\n1") {
			t.Fatalf("%+v: %s", c, got)
		}
		must(must(f.router.Dataset(t.Context(), name)).Seal(t.Context()))
		if stored() || f.ids(t, name) != "kept" {
			t.Errorf("%+v: stored is %t, and %s is left", c, stored(), f.ids(t, name))
		}
	}
}

func TestDeleteInASession(t *testing.T) {
	f := newFixture(t)
	session := f.NewSession(sql.Client{})
	for _, step := range [][2]string{
		{"START TRANSACTION READ ONLY", "READ ONLY"},
		{"COMMIT", "deleted:integer\n1"},
		{"SET SESSION TRANSACTION READ ONLY", "READ ONLY"},
		{"START TRANSACTION READ WRITE", "deleted:integer\n1"},
		{"COMMIT", "READ ONLY"},
		{"SET SESSION TRANSACTION READ WRITE", "deleted:integer\n1"},
	} {
		must(session.Run(t.Context(), step[0], nil)).Close()
		if got := render(session.Query(t.Context(), "DELETE FROM trips WHERE TRUE LIMIT 1", nil)); !strings.Contains(got, step[1]) {
			t.Errorf("after %s: got %q, want %q", step[0], got, step[1])
		}
	}
	must(session.Run(t.Context(), "SET sql_select_limit = 1", nil)).Close()
	if got := render(session.Query(t.Context(), "DELETE FROM trips WHERE TRUE", nil)); !strings.HasPrefix(got, "deleted:integer\n3") {
		t.Errorf("under sql_select_limit: got %q, and %s is left", got, f.ids(t, "trips"))
	}
}

func TestDeleteTellsNamesThatDifferInCase(t *testing.T) {
	f := newFixture(t)
	if _, err := os.Stat(filepath.Join(f.dir, "Trips")); err == nil {
		t.Skip("the file system ignores letter case")
	}
	f.write(t, "Trips", false, "id,start,end\na,2024-01-05T08:00:00Z,\nx,2024-01-05T08:00:00Z,")
	if got := f.ask(t, "DELETE FROM Trips WHERE TRUE"); f.ids(t, "Trips") != "" || f.ids(t, "trips") != "a,b,c,d,e,f" {
		t.Errorf("got %q, and %s and %s are left", got, f.ids(t, "Trips"), f.ids(t, "trips"))
	}
}

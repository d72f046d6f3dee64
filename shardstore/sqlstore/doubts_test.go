package sqlstore

import (
	"fmt"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
)

// notices returns those of a read of a time that no file covers.
func (d *dataset) notices() []string {
	d.rescan()
	page, err := d.open().Page(d.Context(), router.Query{Range: span.At(0)}, 1)
	must(d, err)
	return page.Notices
}

func TestRepliesNameDoubtfulChoices(t *testing.T) {
	t.Parallel()
	table := func(name, columns string) string {
		values := strings.NewReplacer("fare", "1", "tip", "1", "action", "'x'", "began", "5000").Replace(columns)
		for _, column := range []string{"created_at", "started_at", "ended_at", "closed_at", "observed"} {
			values = strings.ReplaceAll(values, column, "'2024-01-05'")
		}
		return fmt.Sprintf("CREATE TABLE %s (%s); INSERT INTO %[1]s VALUES (%[3]s);", name, columns, values)
	}
	trips, audit, unsure := table("trips", "created_at, fare"), table("audit", "created_at, action"), table("t", "observed, created_at")
	for name, c := range map[string]struct {
		files      []string
		want, cure string // the cure is for the last file, or for all if there are more than three
	}{
		"table":         {[]string{trips, trips, audit}, `in 2.db, the table "audit" is read, but 0.db has its records in "trips"`, "table: audit"},
		"one sibling":   {[]string{trips, audit}, `in 1.db, the table "audit"`, "table: audit"},
		"start":         {[]string{trips, table("trips", "created_at, fare, started_at")}, `in 1.db, the start "started_at" is used, although there is also "created_at"`, "start: started_at"},
		"end":           {[]string{table("t", "started_at, closed_at"), table("t", "started_at, closed_at, ended_at")}, `in 1.db, the end "ended_at"`, "end: ended_at"},
		"guess":         {[]string{unsure, unsure, unsure, unsure, unsure}, `in 0.db, 1.db, 2.db and 2 more, the start "created_at" is a guess`, "start: created_at"},
		"unit":          {[]string{table("t", "began")}, `in 0.db, the time_unit "s" is a guess`, "time_unit: s"},
		"table a month": {files: []string{table("jan", "created_at, fare"), table("feb", "created_at, fare, tip")}},
		"renamed start": {files: []string{trips, table("trips", "started_at, fare")}},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDataset(t)
			for i, script := range c.files {
				d.exec(fmt.Sprint(i, ".db"), script)
				d.rescan()
			}
			if c.want != "" {
				for range 2 {
					if got := d.notices(); len(got) != 1 || !strings.HasPrefix(got[0], c.want) {
						t.Fatalf("got %q\nwant %s", got, c.want)
					}
					d.stop()
				}
				if len(c.files) > 3 {
					d.put("dataset.yaml", "sql: {"+c.cure+"}")
				} else {
					d.put(fmt.Sprint(len(c.files)-1, ".shard.yaml"), "kind: sqlite\nsql: {"+c.cure+"}")
				}
			}
			if got := d.notices(); len(got) > 0 {
				t.Errorf("needless notices: %q", got)
			}
		})
	}
}

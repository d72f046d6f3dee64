package api_test

import (
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
)

// sqlite runs a script on a file of the data directory.
func (f *fixture) sqlite(name, script string) {
	f.Helper()
	path := filepath.Join(f.dir, name)
	f.must(os.MkdirAll(filepath.Dir(path), 0o700))
	db, err := sql.Open("sqlite", path)
	f.must(err)
	_, err = db.Exec(script)
	f.must(errors.Join(err, db.Close()))
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// manyTrips has a row a second from 2024-01-01 on, with the ids t0 to t4999.
const manyTrips = `CREATE TABLE trips (id TEXT, start INTEGER, fare INTEGER);
	WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 4999)
	INSERT INTO trips SELECT 't' || i, 1704067200 + i, 7 FROM n`

func TestRowOfAForeignStoreCannotBeChanged(t *testing.T) {
	f := start(t, api.Options{})
	f.sqlite("d/01.db", manyTrips)
	trip := func(id string, second, fare int) string {
		return fmt.Sprintf(`{"id":%q,"start":%d,"fare":%d}`+"\n", id, 1704067200+second, fare)
	}
	for _, route := range []string{"/records", "/import"} {
		for _, second := range []int{0, 3, 4000, 4999} {
			id := fmt.Sprint("t", second)
			f.refused(f.do("POST "+base+route, trip("new", 2000, 1)+trip(id, second, 8)+trip("new", 1, 1)), http.StatusConflict, "conflict", `"`+id+`"`)
		}
	}
	f.refused(f.do("DELETE "+base+"/records/t3?start=1704067203", ""), http.StatusConflict, "conflict", "01.db")
	f.expect(base+"/count", `{"count":5000,"asked":2}`)

	f.ok("POST "+base+"/records", trip("t3", 4, 8)+trip("new", 3, 8)+`{"start":1704067203}`)
	f.put("d/dataset.yaml", "dedup: true")
	f.rescan()
	f.ok("POST "+base+"/records", trip("t3", 3, 7)) // equal to the row, so it counts once
	f.refused(f.do("POST "+base+"/records", trip("t3", 3, 8)), http.StatusConflict, "conflict", "01.db")
	f.expect(base+"/count", `{"count":5003,"asked":2}`)
}

func TestTopOfAJoinSeesARowThatNoScanHasFound(t *testing.T) {
	f := start(t, api.Options{})
	f.sqlite("d/01.db", `CREATE TABLE trips (id TEXT, start INTEGER, "end" INTEGER); INSERT INTO trips VALUES ('a', 1704067200, 1704067210), ('b', 1704067205, 1704067206)`)
	f.ok("POST /v1/datasets/other/records", `{"start":1704067201}`+"\n"+`{"start":1704070000}`)
	f.ok("GET "+base+"/count", "")
	f.sqlite("d/01.db", `INSERT INTO trips VALUES ('long', 1704067200, 1704080000)`)
	if got := f.ok("GET "+base+"/join?with=other&top=1", ""); !strings.Contains(got, `"id":"long"`) || !strings.Contains(got, `"count":2`) {
		t.Errorf("got %s", got)
	}
}

func TestRetentionSaysThatItLeavesForeignStores(t *testing.T) {
	var log journal
	f := start(t, api.Options{Logger: log.logger()})
	f.sqlite("d/01.db", manyTrips)
	f.put("d/dataset.yaml", "retention: {age: 1d}")
	const note = "retention drops only the shards that this node wrote"
	if notices := get[wire.Listing](f, base+"/shards").Notices; len(notices) != 1 || !strings.Contains(notices[0], note) || len(log.lines(note)) != 1 {
		t.Errorf("the notices are %q, and the log is %v", notices, log.lines(""))
	}
}

func TestRepliesNameAPeerThatMayHoldMore(t *testing.T) {
	far, f := start(t, api.Options{}), start(t, api.Options{})
	far.sqlite("d/01.db", manyTrips)
	var older, down atomic.Bool
	gateway := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		roster := far.ok("GET "+r.URL.Path, "")
		if older.Load() {
			roster = strings.NewReplacer(`,"notices":[]`, "", `"version":"`, `"version":"older`).Replace(roster)
		}
		if !down.Load() {
			w.Header().Set("Content-Type", wire.JSON)
			fmt.Fprint(w, roster)
		}
	}))
	defer gateway.Close()
	f.put("d/far.shard.yaml", "kind: peer\nurl: "+gateway.URL)
	expect := func(want string) {
		t.Helper()
		if got := strings.Join(get[wire.Count](f, base+"/count?to=2020-01-01").Notices, "; "); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	expect("")
	down.Store(true)
	expect("far.shard.yaml doesn't answer")
	down.Store(false)
	older.Store(true)
	expect("on far.shard.yaml: the node runs an older release")
}

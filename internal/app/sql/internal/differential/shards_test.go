//go:build gms_pure_go && unix

package differential

import (
	dbsql "database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/httpstore"
	"github.com/timesplice/timesplice/shardstore/peer"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
)

// The types of the other fields come from the stores and the values.
const settings = `
fields: {start: {aliases: [started_at]}, zone: {aliases: [area]}, ratio: {type: float}, seen: {tz: Europe/Madrid}}
proxy: {from: from, to: to, format: rfc3339_us, time: start, id: id, fields: fields, path: /rows}
`

// zones is a small second table, as MariaDB and as a dataset have it.
var zones = [][3]string{{"z1", "North", "1"}, {"z1", "Old north", "3"}, {"z2", "South", "2"}, {"Z1", "Upper", "3"}, {"z9", "Nowhere", "9"}, {"é", "East", "0"}}

func zonesScript() string {
	script := "CREATE TABLE z (zone VARCHAR(40), name VARCHAR(40), level BIGINT); INSERT INTO z VALUES (NULL, 'Unknown', NULL)"
	for _, z := range zones {
		script += fmt.Sprintf(", ('%s', '%s', %s)", z[0], z[1], z[2])
	}
	return script + ";"
}

// world makes the records of one seed, and keeps those that one unsplit table would have.
type world struct {
	*testing.T
	rand *rand.Rand
	all  []record
	made int

	dedup bool // some records are in two origins. The router then groups rows where origins overlap.
	early bool // some records are older than MariaDB's time functions allow
}

func newWorld(t *testing.T, seed uint64) *world {
	return &world{T: t, rand: rand.New(rand.NewPCG(seed, 0)), dedup: seed%2 == 1}
}

func (w *world) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// records makes n new records, in the order of their starts.
func (w *world) records(n int) (list []record) {
	for range n {
		w.made++
		start := instant(w.rand)
		if w.early && w.rand.IntN(3) == 0 {
			start = earlyInstant(w.rand)
		}
		list = append(list, newRecord(w.rand, fmt.Sprint(pick(w.rand, "r", "R", "é"), w.made), start))
	}
	slices.SortStableFunc(list, func(a, b record) int { return a.start.Compare(b.start) })
	return list
}

// keep returns records that the table has too.
func (w *world) keep(list []record) []record {
	w.all = append(w.all, list...)
	return list
}

func (w *world) put(dir, name, text string) {
	w.check(os.MkdirAll(filepath.Join(dir, "t"), 0o755))
	w.check(os.WriteFile(filepath.Join(dir, "t", name), []byte(text), 0o644))
}

// open serves a directory until the test ends.
func (w *world) open(dir string) *router.Router {
	r, err := router.Open(dir, router.Options{Kinds: []shardstore.Kind{sqlstore.NewKind(nil), peer.NewKind(nil), httpstore.Kind{}}})
	w.check(err)
	w.Cleanup(func() { w.check(r.Close()) })
	return r
}

func (w *world) write(r *router.Router, list ...record) {
	var records []shardstore.Record
	for _, rec := range list {
		records = append(records, rec.written(w.rand))
	}
	w.check(r.Write(w.Context(), "t", records))
}

// native gives a node sealed shards and an active one, and then changes, deletes and adds records in all of them.
func (w *world) native(r *router.Router, shards int) []record {
	const each = 12
	list := w.records(shards * each)
	for i := range shards {
		if w.write(r, list[i*each:][:each]...); i < shards-1 {
			must(must(r.Dataset(w.Context(), "t")).Seal(w.Context()))
		}
	}
	for range 2 * shards {
		i := w.rand.IntN(len(list))
		list[i] = newRecord(w.rand, list[i].id, list[i].start)
		w.write(r, list[i])
		i = w.rand.IntN(len(list))
		w.check(must(r.Dataset(w.Context(), "t")).Delete(w.Context(), shardstore.Key{Start: span.FromTime(list[i].start), ID: list[i].id}))
		list = slices.Delete(list, i, i+1)
	}
	late := w.records(2 * shards)
	w.write(r, late...)
	return w.keep(append(list, late...))
}

// service answers with the points in a range, as JSON.
func (w *world) service(points []record) http.Handler {
	rows := make([]map[string]any, len(points))
	for i, rec := range points {
		fields := map[string]any{}
		for _, f := range rec.written(w.rand).Fields {
			if fields[f.Name] = f.Value; f.Type == shardstore.JSON {
				fields[f.Name] = json.RawMessage(f.Value)
			}
		}
		rows[i] = map[string]any{"id": rec.id, "start": rec.start, "fields": fields}
	}
	return http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		from, noFrom := time.Parse(time.RFC3339Nano, request.FormValue("from"))
		to, noTo := time.Parse(time.RFC3339Nano, request.FormValue("to"))
		inside := []any{}
		for i, rec := range points {
			if (noFrom != nil || !rec.start.Before(from)) && (noTo != nil || rec.start.Before(to)) {
				inside = append(inside, rows[i])
			}
		}
		reply.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(reply).Encode(inside) // the client may have gone
	})
}

func (w *world) serve(h http.Handler) (url string) {
	server := httptest.NewServer(h)
	w.Cleanup(server.Close)
	return server.URL
}

// copies returns records for a second origin, if the dataset counts those once.
func (w *world) copies(lists ...[]record) []record {
	if !w.dedup {
		return nil
	}
	return slices.Concat(lists...)
}

// build returns a router of dir whose dataset t has shards of every kind.
func (w *world) build(dir string, postgres *testenv.Postgres) *router.Router {
	farDir, settings := w.TempDir(), fmt.Sprint(settings, "dedup: ", w.dedup)
	w.put(farDir, "dataset.yaml", settings)
	far := w.open(farDir)
	remote := w.native(far, 2)
	peerURL := w.serve(api.New(far, api.Options{}))

	points := w.records(12)
	for i := range points {
		points[i].end = points[i].start
	}
	serviceURL := w.serve(w.service(w.keep(points)))

	w.put(dir, "dataset.yaml", settings)
	r := w.open(dir)
	own := w.native(r, 5)
	w.put(dir, "far.shard.yaml", "kind: peer\nurl: "+peerURL)
	w.put(dir, "service.shard.yaml", "kind: http\nurl: "+serviceURL+"\nstart: 1500-01-01\nend: 2025-01-01")

	inPostgres := w.keep(w.records(16))
	postgres.Run(w, "DROP TABLE IF EXISTS t;"+script("postgres", slices.Concat(inPostgres, w.copies(own[:3], remote[:2]))))
	w.put(dir, "pg.shard.yaml", "kind: postgres\nurl: "+postgres.URL+"\nsql: {table: t, id: id, start: start, end: end}")
	inSQLite := w.keep(w.records(24))
	for i, list := range [][]record{inSQLite[:12], slices.Concat(inSQLite[12:], w.copies(inPostgres[13:], points[11:]))} {
		db := must(dbsql.Open("sqlite", filepath.Join(dir, "t", fmt.Sprint(i, ".db"))))
		_, err := db.Exec(script("sqlite", list))
		w.check(errors.Join(err, db.Close()))
	}

	names := []shardstore.Record{{ID: "none", Fields: []shardstore.Field{{Name: "name", Value: "Unknown"}}}}
	for _, z := range zones {
		names = append(names, shardstore.Record{ID: z[1], Fields: []shardstore.Field{{Name: "zone", Value: z[0]}, {Name: "name", Value: z[1]}, {Name: "level", Value: z[2]}}})
	}
	w.check(r.Write(w.Context(), "z", names))
	w.check(r.Rescan(w.Context()))
	return r
}

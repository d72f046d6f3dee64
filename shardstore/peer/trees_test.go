package peer_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// firstRelease answers as a node does that knows neither trees nor schemas.
func firstRelease(w http.ResponseWriter, r *http.Request, honest http.Handler) {
	olderRelease(w, r, honest, nil, nodewire.MediaType)
}

// withoutAggregates answers as a node does that knows trees, but computes no groups.
func withoutAggregates(w http.ResponseWriter, r *http.Request, honest http.Handler) {
	olderRelease(w, r, honest, []string{nodewire.FeatureTrees}, nodewire.MediaType, nodewire.TreeMediaType)
}

func olderRelease(w http.ResponseWriter, r *http.Request, honest http.Handler, features []string, mediaTypes ...string) {
	if r.Method == http.MethodPost && !slices.Contains(mediaTypes, r.Header.Get("Content-Type")) {
		w.WriteHeader(http.StatusUnsupportedMediaType)
		_, _ = io.WriteString(w, `{"error":{"code":"unsupported_media_type","message":"v1"}}`)
		return
	}
	if r.URL.Query().Has("schemas") {
		http.Error(w, "unknown parameter", http.StatusBadRequest)
		return
	}
	reply := httptest.NewRecorder()
	r.URL.RawQuery = "" // the known version
	honest.ServeHTTP(reply, r)
	var roster nodewire.Roster
	if r.Method == http.MethodGet && json.Unmarshal(reply.Body.Bytes(), &roster) == nil {
		roster.Version, roster.Features, roster.Schemas = "old"+roster.Version, features, nil
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(roster)
		return
	}
	maps.Copy(w.Header(), reply.Header())
	w.Header().Set(nodewire.VersionHeader, "old"+reply.Header().Get(nodewire.VersionHeader))
	w.WriteHeader(reply.Code)
	_, _ = reply.Body.WriteTo(w)
}

func with(r shardstore.Record, namesAndValues ...string) shardstore.Record {
	for pair := range slices.Chunk(namesAndValues, 2) {
		r.Fields = append(r.Fields, shardstore.Field{Name: pair[0], Value: pair[1]})
	}
	return r
}

// numbered returns a node with 300 records, whose field n counts from 0.
func numbered(t *testing.T) *node {
	there, records := start(t, router.Options{}), make([]shardstore.Record, 300)
	for i := range records {
		records[i] = with(record("r", i, i), "n", strconv.Itoa(i), "a", "x", "b", "y")
	}
	there.write(records...)
	return there
}

func testOfN(op expr.Op, numbers ...int) *expr.Expr {
	c := expr.Column{Stored: []string{"n"}, Format: expr.Format{Type: expr.Integer}}
	values := make([]expr.Value, len(numbers))
	for i, n := range numbers {
		values[i], _ = c.Constant(strconv.Itoa(n))
	}
	return c.Test(op, values...)
}

// fourOf300 selects the records 0, 1, 298 and 299.
func fourOf300() *expr.Expr { return expr.Or(testOfN(expr.Lt, 2), testOfN(expr.Ge, 298)) }

func everything(where *expr.Expr) shardstore.Query {
	q := shardstore.Overlapping(span.All())
	q.Where = shardstore.NewFilter(where)
	return q
}

func TestPeerFiltersAndSendsOnlyWhatIsAskedFor(t *testing.T) {
	there := numbered(t)
	reader, q := there.members()[0].Shard.(shardstore.Reader), everything(fourOf300())
	before := there.requests.Load()
	q.Fields = []string{"b"}
	var got []string
	rows := reader.Scan(t.Context(), q)
	for r := rows.Next(); r != nil; r = rows.Next() {
		got = append(got, fmt.Sprint(r.Fields))
	}
	rows.Close()
	count, err := reader.Count(t.Context(), q)
	if sent := there.requests.Load() - before; len(got) != 4 || got[3] != "[{n 299 0} {b y 0}]" || count != 4 || sent != 2 {
		t.Errorf("%d requests gave %v and the count %d; %v, %v", sent, got, count, rows.Err(), err)
	}

	there.fail(page(false, 0, with(record("r", 5, 5), "n", "5")))
	if _, err := shardstore.Drain(reader.Scan(t.Context(), q)); !errors.Is(err, shardstore.ErrRemote) {
		t.Errorf("a record that doesn't match the tree gives %v", err)
	}
}

func TestLimitShortensOnlyTheFirstPage(t *testing.T) {
	there := numbered(t)
	reader, q := there.members()[0].Shard.(shardstore.Reader), everything(expr.And())
	q.Limit = 3
	before, rows := there.requests.Load(), reader.Scan(t.Context(), q)
	for range 4 {
		rows.Next()
	}
	sent := there.requests.Load() - before
	if rest, err := shardstore.Drain(rows); sent != 2 || rest != 296 || err != nil {
		t.Errorf("4 records took %d requests, and %d followed, %v", sent, rest, err)
	}
}

func TestWhatCannotBeSentIsFilteredHere(t *testing.T) {
	deep, absent, many := fourOf300(), make([]int, 100_001), []*expr.Expr{fourOf300()}
	for range expr.MaxDepth {
		deep = expr.And(expr.Or(deep, testOfN(expr.Eq, -1)), testOfN(expr.NotNull))
	}
	for i := range absent {
		absent[i] = 1000 + i
	}
	for _, n := range absent[:shardstore.MaxConditions+1] {
		many = append(many, testOfN(expr.Ne, n))
	}
	there := numbered(t)
	for release, f := range map[string]fault{"this": nil, "the first": firstRelease} {
		if there.mend(); f != nil {
			there.fail(f)
		}
		shard := shardstore.Adapt(there.members()[0].Shard.(shardstore.Reader))
		for name, tree := range map[string]*expr.Expr{
			"small": fourOf300(), "deep": deep, "wide": expr.Or(fourOf300(), testOfN(expr.In, absent...)), "long": expr.And(many...),
		} {
			q := everything(tree)
			q.Fields, q.StartsBefore = []string{"a"}, at(9)
			counts, err := shard.Aggregate(t.Context(), q.Request())
			must(t, err)
			rows, err := shard.Select(t.Context(), q.Request())
			must(t, err)
			if n, err := shardstore.Drain(rows); n != 2 || counts[0].Count != 2 || err != nil {
				t.Errorf("a %s tree and %s release: %d records and the count %d, %v, want 2", name, release, n, counts[0].Count, err)
			}
		}
	}
}

func TestPeerChangesItsReleaseAfterTheRoster(t *testing.T) {
	there := numbered(t)
	current := there.members()[0].Shard.(shardstore.Reader)
	there.fail(firstRelease)
	old := there.members()[0].Shard.(shardstore.Reader)
	if n, err := current.Count(t.Context(), everything(expr.And())); n != 300 || err != nil {
		t.Errorf("after a downgrade, a count without a tree is %d, %v", n, err)
	}
	if n, err := current.Count(t.Context(), everything(fourOf300())); err == nil || !strings.Contains(err.Error(), "older release: try again") {
		t.Errorf("after a downgrade, a count with a tree is %d, %v", n, err)
	}
	there.mend()
	if n, err := old.Count(t.Context(), everything(fourOf300())); n != 4 || err != nil {
		t.Errorf("after an upgrade, a count with a tree is %d, %v", n, err)
	}

	// The router repeats a count with the new roster.
	here, q := start(t, router.Options{}), router.Query{Range: between(0, 999), Where: shardstore.NewFilter(fourOf300())}
	here.name("there", there)
	for i := range 3 {
		if there.mend(); i == 1 {
			there.fail(firstRelease)
		}
		if n, _, err := here.dataset().Count(t.Context(), q); n != 4 || err != nil {
			t.Errorf("count %d is %d, %v", i, n, err)
		}
	}
}

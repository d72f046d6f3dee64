package peer_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

var (
	columnN     = &expr.Column{Name: "n", Stored: []string{"n"}, Format: expr.Format{Type: expr.Integer}}
	columnID    = &expr.Column{Name: "id", Part: expr.ID, Format: expr.Format{Type: expr.Text}}
	columnStart = &expr.Column{Name: "start", Part: expr.Start, Format: expr.Format{Type: expr.Time}}
)

// byMinute sums n, and counts its values, for the even and the odd minutes of a zone.
func byMinute(zone string) *agg.Spec {
	minute := agg.Term{Column: columnStart, Bucket: agg.Bucket{Width: at(60), Cycle: 2}}
	_ = minute.Bucket.Zone.UnmarshalText([]byte(zone)) // the tests' zones exist
	n := agg.Term{Column: columnN}
	return &agg.Spec{Keys: []agg.Term{minute}, Funcs: []agg.Func{{Op: agg.Sum, Term: n}, {Op: agg.Values, Term: n}}}
}

// describe prints the groups of [byMinute].
func describe(g *agg.Groups) (text string) {
	for _, i := range g.Sorted() {
		text += fmt.Sprintf("%d records, sum %s, %d values; ", g.Count(i), g.State(i, 0).Sum(), g.State(i, 1).Distinct())
	}
	return text
}

// overlapping selects the records that end after the start of r, and start before its end.
func overlapping(table *router.Table, r span.Range) *expr.Expr {
	if r == span.All() {
		return nil
	}
	end := table.Column("end")
	return expr.And(table.Column("start").Test(expr.Lt, expr.TimeValue(r.End)), expr.Or(end.Test(expr.Gt, expr.TimeValue(r.Start)), end.Test(expr.IsNull)))
}

func groupsOf(ctx context.Context, d *router.Dataset, r span.Range) (string, error) {
	table, err := d.Table(ctx)
	if err != nil {
		return "", err
	}
	defer table.Close()
	groups, _, err := table.Group(ctx, router.Selection{Where: overlapping(table, r)}, byMinute(""))
	if err != nil {
		return "", err
	}
	return describe(groups), nil
}

var greatestThree = &agg.Top{By: []agg.Sort{{Column: columnN, Descending: true}}, N: 3}

// firstThree returns the records of rows that [greatestThree] asks for.
func firstThree(rows shardstore.Iterator) (string, error) {
	defer rows.Close()
	var all [][2]int
	for r := rows.Next(); r != nil; r = rows.Next() {
		f, _ := r.Field("n")
		n, _ := strconv.Atoi(f.Value)
		all = append(all, [2]int{n, int(r.Start / at(1))})
	}
	slices.SortStableFunc(all, func(a, b [2]int) int { return cmp.Compare(b[0], a[0]) })
	return fmt.Sprint(all[:min(3, len(all))]), rows.Err()
}

func greatestOf(ctx context.Context, d *router.Dataset, r span.Range) (string, error) {
	table, err := d.Table(ctx)
	if err != nil {
		return "", err
	}
	defer table.Close()
	rows, err := table.Select(ctx, router.Selection{Where: overlapping(table, r), Columns: []*expr.Column{columnN}, Top: greatestThree})
	if err != nil {
		return "", err
	}
	return firstThree(rows)
}

// traffic is the reads that a node has been sent.
type traffic struct {
	sync.Mutex
	mediaTypes []string
	bytes      int // of the replies
}

// watch makes n answer through f, unless that is nil, and records its reads.
func (n *node) watch(f fault) *traffic {
	seen := new(traffic)
	n.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		seen.Lock()
		defer seen.Unlock()
		if f != nil {
			f(w, r, honest)
		} else {
			honest.ServeHTTP(w, r)
		}
		if r.Method == http.MethodPost {
			length, _ := strconv.Atoi(w.Header().Get("Content-Length"))
			seen.mediaTypes, seen.bytes = append(seen.mediaTypes, r.Header.Get("Content-Type")), seen.bytes+length
		}
	})
	return seen
}

func (s *traffic) totals() (reads, aggregates, size int) {
	s.Lock()
	defer s.Unlock()
	others := slices.DeleteFunc(slices.Clone(s.mediaTypes), func(t string) bool { return t == nodewire.AggregateMediaType })
	return len(s.mediaTypes), len(s.mediaTypes) - len(others), s.bytes
}

func (n *node) firstMember() shardstore.Executor {
	return shardstore.Adapt(n.members()[0].Shard.(shardstore.Reader))
}

func grouping(spec *agg.Spec) shardstore.Request {
	return shardstore.Request{Windows: []shardstore.Window{new(everything(expr.And())).Window()}, Group: spec}
}

// checkAggregates asks a member of a [numbered] node for groups and for the first records.
func checkAggregates(t *testing.T, member shardstore.Executor, zone string) {
	t.Helper()
	r := grouping(byMinute(zone))
	r.Where = shardstore.NewFilter(fourOf300())
	r.Windows = append(r.Windows, shardstore.Window{From: at(1), StartsBefore: at(2), EndsAfter: at(1)})
	partials, err := member.Aggregate(t.Context(), r)
	must(t, err)
	if got := describe(partials[0].Groups) + describe(partials[1].Groups); got != "4 records, sum 598, 4 values; 1 records, sum 1, 1 values; " || partials[0].Count != 4 {
		t.Errorf("the groups are %s", got)
	}
	r.Windows, r.Where, r.Fields, r.Top = r.Windows[:1], shardstore.NewFilter(expr.Or(testOfN(expr.Lt, 200), testOfN(expr.Eq, 250))), []string{"n"}, greatestThree
	rows, err := member.Select(t.Context(), r)
	must(t, err)
	if got, err := firstThree(rows); got != "[[250 250] [199 199] [198 198]]" || err != nil {
		t.Errorf("the first records are %s, %v", got, err)
	}
}

func TestOnlyAPeerThatListsAggregatesIsSentThem(t *testing.T) {
	there := numbered(t)
	seen, current := there.watch(nil), there.firstMember()
	checkAggregates(t, current, "Europe/Madrid")
	if reads, aggregates, _ := seen.totals(); reads != 2 || aggregates != 2 {
		t.Errorf("%d reads had %d aggregates, want 2 of 2", reads, aggregates)
	}
	seen = there.watch(nil)
	checkAggregates(t, current, "Local")
	if _, aggregates, _ := seen.totals(); aggregates != 1 {
		t.Errorf("with the zone Local, %d aggregates were sent, want only the order", aggregates)
	}
	for name, release := range map[string]fault{"the first release": firstRelease, "one with trees": withoutAggregates} {
		seen = there.watch(release)
		checkAggregates(t, there.firstMember(), "")
		if _, aggregates, _ := seen.totals(); aggregates != 0 {
			t.Errorf("%s was sent %d aggregates", name, aggregates)
		}
		checkAggregates(t, current, "") // the node was replaced after its roster was read
	}
}

func TestStatedRangeLimitsTheGroups(t *testing.T) {
	here, there := start(t, router.Options{}), numbered(t)
	there.seal()
	here.name("there", there, "start: 58", "end: 61")
	groups, err := groupsOf(t.Context(), here.dataset(), span.All())
	first, firstErr := greatestOf(t.Context(), here.dataset(), span.All())
	if groups != "2 records, sum 117, 2 values; 1 records, sum 60, 1 values; " || first != "[[60 60] [59 59] [58 58]]" {
		t.Errorf("got %s%v, and %s, %v", groups, err, first, firstErr)
	}
}

// inThreeShards returns a node with the records of [numbered] in two sealed shards and the active one.
func inThreeShards(t *testing.T) (there *node, sealed []string) {
	there = start(t, router.Options{})
	for first := 0; first < 300; first += 100 {
		var records []shardstore.Record
		for i := first; i < first+100; i++ {
			records = append(records, with(record("r", i, i+i%2*30), "n", strconv.Itoa(i)))
		}
		if there.write(records...); first < 200 {
			sealed = append(sealed, there.seal()...)
		}
	}
	return there, sealed
}

const groupsOf300 = "120 records, sum 17940, 120 values; 180 records, sum 26910, 180 values; "

// expectGroups compares the groups of all time, without regard to their order.
func (n *node) expectGroups(want string) {
	n.Helper()
	got, err := groupsOf(n.Context(), n.dataset(), span.All())
	if err != nil || !slices.Equal(slices.Sorted(strings.SplitSeq(got, "; ")), slices.Sorted(strings.SplitSeq(want, "; "))) {
		n.Errorf("the groups are %s%v, want %s", got, err, want)
	}
}

func TestPeerMergesTheGroupsOfItsShards(t *testing.T) {
	here := start(t, router.Options{})
	there, sealed := inThreeShards(t)
	here.name("there", there)
	here.expectGroups(groupsOf300)
	seen := there.watch(nil)
	here.expectGroups(groupsOf300)
	if reads, _, _ := seen.totals(); reads != 1 {
		t.Errorf("the groups took %d reads, want 1", reads)
	}

	there.watch(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		if read, err := nodewire.DecodeRead(nodewire.AggregateMediaType, string(body), quota.From(t.Context())); err == nil && read.Range.Contains(at(150)) {
			w.WriteHeader(http.StatusInternalServerError)
		} else {
			honest.ServeHTTP(w, r)
		}
	})
	if _, err := groupsOf(t.Context(), here.dataset(), span.All()); !strings.Contains(fmt.Sprint(err), sealed[1]) {
		t.Errorf("got %v, want the error of %s", err, sealed[1])
	}

	// Another node that has only the first shard takes over the address, after the roster was read.
	other := start(t, router.Options{})
	there.copyTo(other, sealed[0])
	there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if r.Method == http.MethodPost {
			honest = *other.handler.Load()
		}
		honest.ServeHTTP(w, r)
	})
	if got, err := groupsOf(t.Context(), here.dataset(), span.All()); err == nil {
		t.Errorf("the groups of one shard pass for all: %s", got)
	}
}

func TestGroupsOfAdjacentStatedRangesAddUp(t *testing.T) {
	here := start(t, router.Options{})
	there, _ := inThreeShards(t)
	here.name("early", there, "start: 0", "end: 150")
	here.name("late", there, "start: 150")
	here.expectGroups(groupsOf300)
}

func TestGarbledGroupsFailTheRead(t *testing.T) {
	there := numbered(t)
	member := there.firstMember()
	for name, garble := range map[string]func([]byte) []byte{
		"empty":   func([]byte) []byte { return nil },
		"cut":     func(b []byte) []byte { return b[:len(b)/2] },
		"changed": func(b []byte) []byte { b[len(b)/2] ^= 2; return b },
		"a count": func([]byte) []byte { return nodewire.EncodeCounts([]int64{300}) },
	} {
		there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
			whole := httptest.NewRecorder()
			honest.ServeHTTP(whole, r)
			answering(garble(whole.Body.Bytes()))(w, r, nil)
		})
		if got, err := member.Aggregate(t.Context(), grouping(byMinute(""))); !errors.Is(err, shardstore.ErrRemote) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestGroupsStayWithinTheMemoryOfBothNodes(t *testing.T) {
	there := start(t, router.Options{NoResultCache: true})
	there.write(synthetic(20_000)...)
	member, byID := there.firstMember(), grouping(&agg.Spec{Keys: []agg.Term{{Column: columnID}}})
	for _, limit := range []int64{50 << 10, 1 << 20} { // less than the reply, and less than its groups
		_, err := member.Aggregate(quota.With(t.Context(), quota.NewFixed(limit, "too much")), byID)
		if !errors.Is(err, quota.ErrRefused) || errors.Is(err, shardstore.ErrRemote) {
			t.Errorf("with %d bytes on this node: %v", limit, err)
		}
	}
	there.handler.Store(new(api.New(there.router, api.Options{MaxHeldBytes: 1 << 20})))
	if _, err := member.Aggregate(t.Context(), byID); !errors.Is(err, shardstore.ErrRemote) || !strings.Contains(err.Error(), "--limits-held-memory") {
		t.Errorf("with little memory on the peer: %v", err)
	}
}

func TestGroupsNeedATokenForTheDataset(t *testing.T) {
	there := numbered(t)
	for scope, want := range map[string]string{dataset: "<nil>", "other": "403"} {
		here := start(t, router.Options{})
		guarded := api.New(there.router, api.Options{Tokens: []api.Token{{Secret: "0123456789abcdef", Role: api.Read, Datasets: []string{scope}}}})
		there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
			if r.Method == http.MethodPost { // so that the roster is known in both cases
				honest = guarded
			}
			honest.ServeHTTP(w, r)
		})
		here.name("there", there, "bearer_token: 0123456789abcdef")
		if _, err := groupsOf(t.Context(), here.dataset(), span.All()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("a token for %s gives %v", scope, err)
		}
	}
}

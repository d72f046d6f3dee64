package promserver

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/internal/test/promtest"
)

func randomPattern(rng *rand.Rand, depth int) string {
	atoms := []string{
		"a", "a", "b", "ab", "A", "0", "", "", ".", ".*", ".+", ".+", `\.`, `\b`, `\B`, "^", "$", `(?m:$)`, "[ab]", "[^a]", "[^0-9]", "[aA]", `\w`, `\x01`, `\n`, "é", "(?i:a)", "(?-s:.*)",
	}
	if depth == 0 || rng.IntN(5) == 0 {
		return atoms[rng.IntN(len(atoms))]
	}
	a, b := randomPattern(rng, depth-1), randomPattern(rng, depth-1)
	return []string{a + b, a + b, a + b, a + "|" + b, "(" + a + "|" + b + ")", "(" + a + ")" + []string{"?", "*", "+", "{2}"}[rng.IntN(4)]}[rng.IntN(6)]
}

func TestVictoriaMetricsMatchesAsPrometheus(t *testing.T) {
	t.Parallel()
	var all []promtest.Series
	values := []string{"", "a", "b", "A", "0", "aa", "ab", "Ab", "ba", "a0", "abb", "aba", "a.b", "a.b.a", "a b", "a\n", "\n", "a\x01", "\x01", "\x02b", "é", "aé"}
	for i, value := range values {
		for j, name := range []string{"a", "ab", values[1+i*7%(len(values)-1)]} {
			lset := labels.FromStrings("__name__", name, "l", value, "id", strconv.Itoa(3*i+j)).WithoutEmpty()
			all = append(all, promtest.Floats(lset, noon, 1, 1))
		}
	}
	s := open(t, promtest.VictoriaMetrics(t, promtest.Options{Series: all}).Descriptor())
	_, err := s.Discover(t.Context())
	must(t, err)
	q, err := s.Querier(noon-day, noon+day)
	must(t, err)
	selectors := []string{`{l=~".+|"}`, `a{l=~"a|"}`, `{l=~"a\\bb?"}`, `{l=~"a(.+|)"}`, `a{l!~".*"}`, `a{l=""}`, `{l=~"A.*|[aA]b"}`, `{l=~"^(a|b)$"}`, `{l=~"^$"}`}
	rng := rand.New(rand.NewPCG(1, 0))
	for range 120 {
		var terms []string
		for range 1 + rng.IntN(5)/3 {
			terms = append(terms, fmt.Sprintf("%s%s%q", []string{"l", "l", "__name__"}[rng.IntN(3)], []string{"=~", "=~", "!~"}[rng.IntN(3)], randomPattern(rng, rng.IntN(4))))
		}
		selectors = append(selectors, "{"+strings.Join(terms, ",")+[]string{"", `,__name__="a"`, `,id!=""`}[rng.IntN(3)]+"}")
	}
	for _, selector := range selectors {
		matchers := promtest.Matchers(t, selector)
		var want []string
		for _, one := range promtest.Matching(all, matchers) {
			want = append(want, one.Labels.Get("id"))
		}
		slices.Sort(want)
		if got, _, err := q.LabelValues(t.Context(), "id", nil, matchers...); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s lists %v (%v), want %v", selector, got, err, want)
		}
		for _, hints := range []*storage.SelectHints{nil, {Func: "series"}} {
			if got, err := promtest.Read(q.Select(t.Context(), true, hints, matchers...)); err != nil || len(got) != len(want) {
				t.Errorf("%s selects %d series (%v), want %d", selector, len(got), err, len(want))
			}
		}
	}
}

func TestCommonMatchersAreLeftToVictoriaMetrics(t *testing.T) {
	for _, selector := range []string{`up{job=~"api|web"}`, `up{job=~".*",pod=~".+"}`, `up{path!~"/dev.*"}`, `up{job=~"^(api|web)$"}`, `up{pod=~"api-[0-9]+"}`} {
		if _, exact := (query{matchers: promtest.Matchers(t, selector)}).relaxed(); !exact {
			t.Errorf("%s is filtered here", selector)
		}
	}
}

// The installed release lacks these flags, so only the choice of requests is checked.
func TestIndexOfANewerVictoriaMetrics(t *testing.T) {
	v := open(t, "kind: victoriametrics\nurl: http://127.0.0.1:1\nstart: 2023-01-01").(*victoria)
	now := v.now().UnixMilli()
	for _, c := range []struct {
		flags   map[string]string
		indexed bool
		reaches int64 // days from now
	}{
		{map[string]string{"retentionPeriod": "1"}, true, 2},
		{map[string]string{"retentionPeriod": "1", "futureRetention": "1y"}, true, 365},
		{map[string]string{"retentionPeriod": "1", "disablePerDayIndex": "true"}, false, 2},
		{nil, true, 10_000},
	} {
		v.limits.Store(parseListLimits(c.flags, nil))
		indexed, rest := v.splitLabelQuery("job", query{mint: now - 5*day, maxt: victoriaLatest})
		asked := func(at int64) bool {
			return slices.ContainsFunc(slices.Concat(indexed, rest), func(q query) bool { return q.mint <= at && at <= q.maxt })
		}
		if len(indexed) > 0 != c.indexed || !asked(now) || !asked(now+c.reaches*day) || c.flags != nil && asked(now+(c.reaches+3)*day) {
			t.Errorf("with %v, it asks for %v and %v", c.flags, indexed, rest)
		}
	}
}

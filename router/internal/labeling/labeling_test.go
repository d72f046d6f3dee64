package labeling_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/shardstore"
)

// parse reads a shard from words: "N-M" is its range, "a=b" an external label, "+a=b" an added
// one, "-a" a dropped one, and "@g" its group. It is a server, unless a word is "block".
func parse(i int, text string) labeling.Shard {
	l := &shardstore.Labels{External: map[string]string{}, Added: map[string]string{}}
	s := labeling.Shard{Name: fmt.Sprint("s", i), Range: span.All(), Labels: l, Server: true}
	for _, word := range strings.Fields(text) {
		switch name, value, isLabel := strings.Cut(word, "="); {
		case word == "block":
			s.Server = false
		case word == "unknown":
			l.Unknown = true
		case word == "hidden":
			l.Hidden = true
		case word[0] == '+':
			l.Added[name[1:]] = value
		case word[0] == '-':
			l.Dropped = append(l.Dropped, word[1:])
		case word[0] == '@':
			l.ReplicaGroup, l.Member = word[1:], s.Name
		case isLabel:
			l.External[name] = value
		default:
			_, _ = fmt.Sscanf(word, "%d-%d", &s.Range.Start, &s.Range.End)
		}
	}
	l.Unrecorded = !s.Server && len(l.External) == 0
	return s
}

func TestDecide(t *testing.T) {
	for _, c := range []struct {
		shards   string
		mode     labeling.Mode
		replicas []string
		want     string // each shard's labels, ? for a doubt, and the number of its group
	}{
		{shards: "c=eu", want: "{}"},
		{shards: "c=eu e=x; c=us e=x", want: `{c="eu"} {c="us"}`},
		{shards: "c=eu 0-5; c=us 5-9", want: "{} {}"},
		{shards: "c=eu 0-5; c=us 4-6; c=ap 7-9", want: `{c="eu"} {c="us"} {c="ap"}`},
		{shards: "c=eu; 0-9", want: `{c="eu"} {}`},
		{shards: "c=eu; block", want: "{} {}"},
		{shards: "c=eu block; block", want: `{c="eu"} {}`},
		{shards: "c=eu; unknown", want: "{} {}"},
		{shards: "c=eu; -c", want: "{} {}"},
		{shards: "c=eu -c; c=us", want: "{} {}"},
		{shards: "+c=eu 0-5; c=eu 5-9", want: `{c="eu"} {c="eu"}`},
		{shards: "c=x +c=eu; c=x +c=us", want: `{c="eu"} {c="us"}`},
		{shards: "c=eu r=a", mode: labeling.Keep, replicas: []string{"r"}, want: `{c="eu"}#0`},
		{shards: "c=eu +z=1; c=us", mode: labeling.Drop, want: `{z="1"} {}`},
		{shards: "c=eu r=a; c=us r=a; c=eu r=b", replicas: []string{"r"}, want: `{c="eu"}#0 {c="us"}#1 {c="eu"}#0`},
		{shards: "r=a block; r=b block", replicas: []string{"r"}, want: "{} {}"},
		{shards: "c=eu r=a @x; c=eu r=b @x; c=us r=a @y; c=us r=b @y", want: `{c="eu"}?#0 {c="eu"}?#0 {c="us"}?#1 {c="us"}?#1`},
		{shards: "c=eu r=a @x; c=us r=b @x", replicas: []string{"r"}, want: `{c="eu"}#0 {c="us"}#1`},
		{shards: "c=eu r=a @x; c=eu r=b @x; c=eu r=a block; c=eu r=b block; c=eu block", want: "{}?#0 {}?#0 {}? {}? {}"},
		{shards: "c=eu r=a @x; c=eu r=b @x; c=us r=a block", want: `{c="eu"}?#0 {c="eu"}?#0 {c="us", r="a"}`},
		{shards: "z=1 replica=a @x; z=2 replica=b @x", want: "{}?#0 {}?#0"},
		{shards: "c=eu prometheus_replica=a @x; c=eu prometheus_replica=b @x", want: "{}#0 {}#0"},
		{shards: "c=eu @x; c=us @x", want: "{}?#0 {}?#0"},
		{shards: "c=eu @x; c=us @x", replicas: []string{"c"}, want: "{}#0 {}#0"},
		{shards: "c=eu @x; @x", want: "{}#0 {}#0"},
		{shards: "c=old @x 0-5; c=new @x 5-9", want: "{}#0 {}#0"},
		{shards: "hidden; block", want: "{} {}"},
		{shards: "hidden 0-5; hidden 5-9", want: "{} {}"},
		{shards: "hidden; hidden", want: "{}? {}?"},
		{shards: "hidden; hidden", mode: labeling.Drop, want: "{} {}"},
		{shards: "hidden", mode: labeling.Keep, want: "{}?"},
		{shards: "hidden +c=us; c=eu; hidden", want: `{c="us"} {c="eu"} {}?`},
		{shards: "hidden @x; hidden @x", want: "{}#0 {}#0"},
		{shards: "hidden @x; hidden @y", want: "{}?#0 {}?#1"},
		{shards: "c=eu @x; hidden @x; c=us", want: `{c="eu"}#0 {c="eu"}#0 {c="us"}`},
		{shards: "c=eu r=a @x; c=eu r=b @x; c=us r=c @x", want: "{}?#0 {}?#0 {}?#0"},
		{shards: "c=eu @x; unknown @x; c=us", want: `{c="eu"}#0 {c="eu"}#0 {c="us"}`},
	} {
		var shards []labeling.Shard
		for i, text := range strings.Split(c.shards, ";") {
			shards = append(shards, parse(i, text))
		}
		rules, _ := labeling.Decide(shards, c.mode, c.replicas)
		var got, groups []string
		for _, r := range rules {
			if got = append(got, r.Set.String()); r.Doubt != "" {
				got[len(got)-1] += "?"
			}
			if r.Group == "" {
				continue
			}
			if !slices.Contains(groups, r.Group) {
				groups = append(groups, r.Group)
			}
			got[len(got)-1] += fmt.Sprint("#", slices.Index(groups, r.Group))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %s, want %s", c.shards, got, c.want)
		}
	}
}

func TestALabelIsKeptIfAnyTwoShardsOverlapAndDiffer(t *testing.T) {
	random, kept := rand.New(rand.NewPCG(1, 2)), 0
	const rounds = 2000
	for range rounds {
		var shards []labeling.Shard
		want := false
		for i := range 2 + random.IntN(5) {
			start := random.IntN(30)
			s := parse(i, fmt.Sprintf("%d-%d c=%d", start, start+1+random.IntN(8), random.IntN(5)/3))
			want = want || slices.ContainsFunc(shards, func(o labeling.Shard) bool { return o.Range.Overlaps(s.Range) && !o.Labels.Equal(s.Labels) })
			shards = append(shards, s)
		}
		if _, verdicts := labeling.Decide(shards, "", nil); verdicts[0].Kept != want {
			t.Fatalf("%v: %+v", shards, verdicts)
		} else if want {
			kept++
		}
	}
	if kept < rounds/5 || kept > rounds*4/5 {
		t.Errorf("the label was kept in %d of %d rounds", kept, rounds)
	}
}

package fanout_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
)

const (
	never = time.Hour
	ms    = time.Millisecond
	hour  = span.Time(time.Hour / time.Microsecond)
)

// replica is a member of one group, named by its replica and a part, as in "a1".
type replica struct {
	name    string
	takes   time.Duration
	err     error
	stalled bool
	from    span.Time // it covers the time from then to the tenth hour

	called, noted bool
}

func (r *replica) Target() fanout.Shard { return fanout.Shard{ID: r.name, Name: r.name} }

func (r *replica) Member() fanout.Member {
	covers := span.Range{Start: r.from, End: 10 * hour}
	return fanout.Member{Group: "g", Replica: r.name[:1], Covers: covers, Needed: covers, Stalled: r.stalled, OnStall: func() { r.noted = true }}
}

func TestReplicasStandInForEachOther(t *testing.T) {
	for name, c := range map[string]struct {
		members []*replica
		partial bool
		want    string
	}{
		"healthy":           {members: []*replica{{name: "a", takes: ms}, {name: "b", takes: 200 * ms}}, want: "200ms called [a b] stalled [] excused [] missing [] blamed "},
		"one down":          {members: []*replica{{name: "a", err: errDown}, {name: "b", takes: ms}}, want: "1ms called [a b] stalled [] excused [a] missing [] blamed "},
		"one hangs":         {members: []*replica{{name: "a", takes: never}, {name: "b", takes: ms}}, want: "251ms called [a b] stalled [a] excused [a] missing [] blamed "},
		"a slow query":      {members: []*replica{{name: "a", takes: 3 * time.Second}, {name: "b", takes: time.Second}}, want: "3s called [a b] stalled [] excused [] missing [] blamed "},
		"one has stalled":   {members: []*replica{{name: "a", takes: never, stalled: true}, {name: "b", takes: ms}}, want: "1ms called [b] stalled [] excused [a] missing [] blamed "},
		"it is needed":      {members: []*replica{{name: "a", takes: ms, stalled: true}, {name: "b", err: errDown}}, want: "1ms called [a b] stalled [] excused [b] missing [] blamed "},
		"a hedged request":  {members: []*replica{{name: "a", takes: ms, stalled: true}, {name: "b", takes: never}}, want: "1.004s called [a b] stalled [b] excused [b] missing [] blamed "},
		"a hedge in vain":   {members: []*replica{{name: "a", takes: never, stalled: true}, {name: "b", takes: 300 * ms}}, want: "300ms called [a b] stalled [a] excused [a] missing [] blamed "},
		"both down":         {members: []*replica{{name: "a", err: errDown}, {name: "b", err: errDown}}, want: "0s called [a b] stalled [] excused [] missing [] blamed a"},
		"partial":           {members: []*replica{{name: "a", err: errDown}, {name: "b", err: errDown}}, partial: true, want: "0s called [a b] stalled [] excused [] missing [a b] blamed "},
		"both hang":         {members: []*replica{{name: "a", takes: never}, {name: "b", takes: never}}, want: "1m0s called [a b] stalled [] excused [] missing [] blamed a"},
		"the other is new":  {members: []*replica{{name: "a", err: errDown}, {name: "b", from: hour}}, want: "0s called [a b] stalled [] excused [] missing [] blamed a"},
		"a scrape later":    {members: []*replica{{name: "a", err: errDown}, {name: "b", from: hour / 60}}, want: "0s called [a b] stalled [] excused [a] missing [] blamed "},
		"parts of a member": {members: []*replica{{name: "a1", err: errDown}, {name: "a2"}}, want: "0s called [a1 a2] stalled [] excused [] missing [] blamed a1"},
		"no whole member":   {members: []*replica{{name: "a1", err: errDown}, {name: "a2"}, {name: "b1"}, {name: "b2", err: errDown}}, want: "0s called [a1 a2 b1 b2] stalled [] excused [] missing [] blamed a1"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g, began := fanout.New(t.Context(), fanout.Options{Timeout: time.Minute, Partial: c.partial}), time.Now()
				defer g.Close()
				err := fanout.EachReplica(g, c.members, func(ctx context.Context, i int) (int64, error) {
					m := c.members[i]
					m.called = true
					select {
					case <-time.After(m.takes):
						return 0, m.err
					case <-ctx.Done():
						return 0, ctx.Err()
					}
				})
				var called, stalled, excused, missing []string
				for _, m := range c.members {
					if m.called {
						called = append(called, m.name)
					}
					if m.noted {
						stalled = append(stalled, m.name)
					}
				}
				for _, err := range g.Excused() {
					excused = append(excused, blamed(err))
				}
				for _, m := range g.Missing() {
					missing = append(missing, m.Shard)
				}
				got := fmt.Sprint(time.Since(began), " called ", called, " stalled ", stalled, " excused ", excused, " missing ", missing, " blamed ", blamed(err))
				if got != c.want {
					t.Errorf("got  %s\nwant %s", got, c.want)
				}
			})
		})
	}
}

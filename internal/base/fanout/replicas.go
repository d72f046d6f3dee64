package fanout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/base/trace"
)

const (
	// Once the answers suffice, the other members get this long, or thrice the time so far if that is more.
	// It is also the delay of the hedged request to a stalled member.
	minPatience = 250 * time.Millisecond
	// Replicas scrape at different moments, so their ranges differ by up to this much at each end. It
	// is less than shardstore.CoverageSlack, which only decides on a warning: this time may be missing from an answer.
	replicaSlack = span.Time(2 * time.Minute / time.Microsecond)
)

var errSkipped = errors.New("it wasn't asked, since it has lately been too slow to answer")

// Member is a shard's place in a replica group.
type Member struct {
	// Shards with the same Group, unless it is empty, stand in for each other. Those with the
	// same Replica are parts of one member, and don't.
	Group, Replica string
	// Covers is the time that the shard's answer covers. Needed is the time that other members must cover if it fails.
	Covers, Needed span.Range
	// Stalled is set if the shard has lately been too slow. OnStall is called if it is too slow for this request.
	Stalled bool
	OnStall func()
}

// Replica is a [Target] that may be in a replica group.
type Replica interface {
	Target
	Member() Member
}

// EachReplica is [Each] for a group with a timeout, and for targets that may be replicas. All
// members of a replica group are called at once, since each may fill the others' gaps. One that
// fails or lags is no failure if the others cover its time: it is listed by [Group.Excused].
// A stalled member is called only if the others fail or lag.
func EachReplica[T Replica](g *Group, targets []T, call func(ctx context.Context, i int) (rows int64, err error)) error {
	var sets []*replicaSet
	byGroup := map[string]*replicaSet{}
	if slices.ContainsFunc(targets, func(t T) bool { return t.Member().Group != "" }) {
		for i, t := range targets {
			a := &attempt{index: i, shard: t.Target(), Member: t.Member()}
			if byGroup[a.Group] == nil || a.Group == "" {
				byGroup[a.Group] = &replicaSet{Group: g, call: call}
				sets = append(sets, byGroup[a.Group])
			}
			byGroup[a.Group].attempts = append(byGroup[a.Group].attempts, a)
		}
	}
	if sets == nil {
		return Each(g, targets, call)
	}
	parallel.Each(len(sets), cap(g.slots), func(i int) { sets[i].run() })
	for _, s := range sets {
		for _, a := range s.attempts {
			g.markMissing(a.shard, a.missing)
		}
	}
	return g.Err()
}

// Excused returns the [ShardError] of each member that its replica group has answered without.
func (g *Group) Excused() []error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.excused)
}

// attempt is the call of one member.
type attempt struct {
	Member
	shard Shard
	index int

	cancel  context.CancelCauseFunc // nil until it is started
	done    bool
	outcome outcome
	missing error
}

type outcome struct {
	of   *attempt
	took time.Duration
	rows int64
	err  error
}

func (a *attempt) answered() bool { return a.done && a.outcome.err == nil }

// replicaSet is the calls to one replica group. Together they take one slot, so that members
// which hang never keep the others waiting for one.
type replicaSet struct {
	*Group
	call     func(context.Context, int) (int64, error)
	attempts []*attempt
	outcomes chan outcome
	running  int
	proven   int // attempts[:proven] have answered or are covered, and stay so
}

func (s *replicaSet) run() {
	if a := s.attempts[0]; a.Group == "" {
		a.missing = s.Group.call(a.shard, a.index, s.call)
		return
	}
	s.slots <- struct{}{}
	defer func() { <-s.slots }()
	s.outcomes = make(chan outcome, len(s.attempts))
	s.wait()
	for _, a := range s.attempts {
		if !a.done {
			a.outcome.err = errSkipped
		}
	}
	for _, a := range s.attempts {
		s.settle(a)
	}
}

// wait returns when every member has answered, has failed, or can be done without.
func (s *replicaSet) wait() {
	began, sufficient := time.Now(), false
	s.start(false)
	timer := time.NewTimer(minPatience)
	defer timer.Stop()
	for {
		if s.running == 0 && !s.sufficient() {
			s.start(true)
		}
		if s.running == 0 {
			return
		}
		if !sufficient && s.sufficient() {
			sufficient = true
			timer.Reset(s.patience(time.Since(began)))
		}
		select {
		case o := <-s.outcomes:
			s.running--
			o.of.done, o.of.outcome = true, o
		case <-timer.C:
			if !sufficient {
				s.start(true)
			} else {
				s.abandon(fmt.Errorf("no answer within %s", time.Since(began).Round(time.Millisecond)))
			}
		}
	}
}

// start calls the members that haven't been called, and the stalled ones only if asked to.
func (s *replicaSet) start(stalled bool) {
	for _, a := range s.attempts {
		switch {
		case a.done || a.cancel != nil:
		case a.shard.Err != nil:
			s.shouldCall(a.shard)
			a.done, a.outcome.err = true, a.shard.Err
		case a.Stalled && !stalled:
		case !s.shouldCall(a.shard):
			a.done, a.outcome.err = true, errors.New("it has failed earlier in this request")
		default:
			var ctx context.Context
			ctx, a.cancel = context.WithCancelCause(s.calls) // an answer may be read until s.calls ends
			s.running++
			go func() {
				began := time.Now()
				rows, err := s.call(ctx, a.index)
				if err != nil && ctx.Err() != nil && s.calls.Err() == nil {
					err = context.Cause(ctx)
				}
				s.outcomes <- outcome{a, time.Since(began), rows, err}
			}()
		}
	}
}

// patience returns how long to wait for the members that aren't needed.
func (s *replicaSet) patience(elapsed time.Duration) time.Duration {
	if !slices.ContainsFunc(s.attempts, func(a *attempt) bool { return !a.done && !a.Stalled }) {
		return 0
	}
	deadline, _ := s.calls.Deadline()
	return min(max(minPatience, 3*elapsed), time.Until(deadline)/2)
}

func (s *replicaSet) abandon(cause error) {
	for _, a := range s.attempts {
		if !a.done && a.cancel != nil {
			a.cancel(cause)
			a.OnStall()
		}
	}
}

// sufficient reports whether the answers so far cover all the members.
func (s *replicaSet) sufficient() bool {
	for s.proven < len(s.attempts) && (s.attempts[s.proven].answered() || s.covered(s.attempts[s.proven])) {
		s.proven++
	}
	return s.proven == len(s.attempts)
}

// covered reports whether other members have answered for the time of a. The parts of a member
// may hold different series, so a part counts only if all those that overlap it have answered.
func (s *replicaSet) covered(a *attempt) bool {
	var ranges []span.Range
	for _, b := range s.attempts {
		if b.Replica != a.Replica && b.Covers.Overlaps(a.Needed) && !slices.ContainsFunc(s.attempts, func(c *attempt) bool {
			return c.Replica == b.Replica && !c.answered() && (c == b || c.Covers.Intersect(a.Needed).Overlaps(b.Covers))
		}) {
			ranges = append(ranges, b.Covers.Intersect(a.Needed))
		}
	}
	slices.SortFunc(ranges, func(x, y span.Range) int { return cmp.Compare(x.Start, y.Start) })
	near := func(from, to span.Time) bool { return to <= from || uint64(to-from) <= uint64(replicaSlack) }
	reached := a.Needed.Start
	for _, r := range ranges {
		if near(reached, r.Start) {
			reached = max(reached, r.End)
		}
	}
	return a.Needed.Empty() || len(ranges) > 0 && near(reached, a.Needed.End)
}

// settle applies the policy to the outcome of one member.
func (s *replicaSet) settle(a *attempt) {
	o := a.outcome
	if o.err == nil || requestCause(o.err) != nil || s.calls.Err() != nil || !s.covered(a) {
		if o.err != nil && requestCause(o.err) == nil {
			o.err = fmt.Errorf("%w (no other member of its replica group has answered for all of that time)", o.err)
		}
		a.missing = s.classify(a.shard, o.took, o.rows, o.err)
		return
	}
	s.opts.Trace.Add(trace.Work{ID: a.shard.ID, Name: a.shard.Name, Kind: a.shard.Kind, Took: o.took, Err: o.err})
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.ContainsFunc(s.excused, func(err error) bool { return blames(err, a.shard) }) {
		s.excused = append(s.excused, a.shard.Blame(fmt.Errorf("the answer is from the rest of its replica group: %w", o.err)))
	}
}

func blames(err error, shard Shard) bool {
	blamed, ok := errors.AsType[*ShardError](err)
	return ok && blamed.ID == shard.ID
}

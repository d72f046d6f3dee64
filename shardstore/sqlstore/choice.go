package sqlstore

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

// Each part of a choice comes from the first of these that has it:
//
//  1. the settings;
//  2. the memory, unless it holds a guess;
//  3. the store's own names and values, if they leave no doubt;
//  4. the store's siblings, if they agree;
//  5. a guess, which the shard's notes and the router's replies point out.
//
// Otherwise the store is refused, with the name of the setting that would decide.

type (
	choice = shardstore.Choice
	chosen = shardstore.Chosen
)

// guidance is what a choice goes by, beside the store itself.
type guidance struct {
	settings descriptor.SQL
	memory   shardstore.Memory
}

// loneMemory serves a shard that is opened outside a dataset. Such a shard makes one
// choice at a time.
type loneMemory struct{ choice }

func (m *loneMemory) Recall() (choice, bool) { return m.choice, false }
func (m *loneMemory) Keep(c choice)          { m.choice = c }
func (m *loneMemory) Siblings() []choice     { return nil }
func (m *loneMemory) Learnt() string         { return "" }
func (m *loneMemory) KeepLearnt(string)      {}

// orLone returns g with a memory.
func (g guidance) orLone() guidance {
	if g.memory == nil {
		g.memory = new(loneMemory)
	}
	return g
}

// chooser makes one choice.
type chooser struct {
	guidance
	run    session
	now    time.Time
	before choice // the parts of the last choice that still apply
	served bool   // by a release that kept no choices

	consulted bool // it has asked for the siblings
	siblings  []choice
}

// choose returns the table that holds the records, and keeps the choice.
func (g guidance) choose(ctx context.Context, run session, d dialect, now time.Time) (*table, error) {
	c := chooser{guidance: g, run: run, now: now}
	c.before, c.served = g.memory.Recall()
	t, err := c.chooseTable(ctx, d)
	if err != nil {
		return nil, err
	}
	found, err := c.chooseColumns(t)
	if err == nil {
		err = c.chooseFormats(ctx, t, found)
	}
	if err == nil {
		t.hasIndex, err = d.indexed(ctx, run, t.table)
	}
	if err != nil {
		return nil, err
	}
	if t.choice.Table.By == "" {
		t.choice = choice{}
	} else if t.empty() && c.before.Start.By == "" { // rows may show more than the names have
		t.choice = choice{Table: t.choice.Table, Mark: t.choice.Mark}
	}
	t.skipBad, t.consulted, t.siblings = g.settings.SkipBad, c.consulted, c.siblings
	t.leaveOutEmptyRanges()
	g.memory.Keep(t.choice)
	return t.table, nil
}

func byData(value string) chosen { return chosen{Value: value, By: shardstore.ByData} }

func guess(value, doubt string, args ...any) chosen {
	return chosen{Value: value, By: shardstore.ByGuess, Doubt: fmt.Sprintf(doubt, args...)}
}

func doubtful(c chosen) bool { return c.By == "" || c.By == shardstore.ByGuess }

// recall returns the setting, or else what is remembered. What a setting has decided
// is forgotten with the setting.
func recall(setting string, before chosen) chosen {
	switch {
	case setting != "":
		return chosen{Value: setting, By: shardstore.BySetting}
	case before.By == shardstore.BySetting:
		return chosen{}
	}
	return before
}

// question is one part of a choice, before it is settled.
type question struct {
	key   string // of its setting
	known chosen // as [recall] returns it
	own   chosen // what the store shows now; zero if it shows nothing
	// of returns that part of a sibling's choice, or zero if it doesn't apply here.
	of func(sibling choice) chosen
}

// settle answers q. The answer is zero if nothing decides. Where the store's own guess
// stands against that of one sibling, rival is the latter.
func (c *chooser) settle(q question) (_ chosen, rival string) {
	best := q.known
	if best.By == "" || best.By == shardstore.ByGuess && best.Value == q.own.Value {
		best = q.own
	}
	if !doubtful(best) {
		return best, ""
	}
	votes := map[shardstore.Basis][]string{}
	c.consulted, c.siblings = true, c.memory.Siblings()
	for _, sibling := range c.siblings {
		vote := q.of(sibling)
		votes[vote.By] = append(votes[vote.By], vote.Value)
	}
	// The siblings' guesses count only where none of them is sure.
	values, sure := votes[shardstore.ByData], true
	if len(values) == 0 {
		values, sure = votes[shardstore.ByGuess], false
	}
	switch {
	case len(values) == 0 || slices.Min(values) != slices.Max(values):
		return best, ""
	case !sure && values[0] == best.Value:
		return best, ""
	case !sure && best.By != "" && len(values) == 1:
		return best, values[0]
	}
	return chosen{Value: values[0], By: shardstore.BySiblings}, ""
}

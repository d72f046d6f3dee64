package detect

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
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

// Config is what a choice goes by, beside the store itself.
type Config struct {
	Settings descriptor.SQL
	Memory   shardstore.Memory
}

// privateMemory serves a shard that is opened outside a dataset. Such a shard makes one
// choice at a time.
type privateMemory struct{ choice }

func (m *privateMemory) Recall() (choice, bool) { return m.choice, false }
func (m *privateMemory) Keep(c choice)          { m.choice = c }
func (m *privateMemory) Siblings() []choice     { return nil }
func (m *privateMemory) Learnt() string         { return "" }
func (m *privateMemory) KeepLearnt(string)      {}

// WithMemory returns g with a memory.
func (g Config) WithMemory() Config {
	if g.Memory == nil {
		g.Memory = new(privateMemory)
	}
	return g
}

// chooser makes one choice.
type chooser struct {
	Config
	run    sql.Session
	now    time.Time
	before choice // the parts of the last choice that still apply
	served bool   // by a release that kept no choices

	consulted bool // it has asked for the siblings
	siblings  []choice
}

// Choose returns the table that holds the records, and keeps the choice.
func (g Config) Choose(ctx context.Context, run sql.Session, d table.Dialect, now time.Time) (*table.Table, error) {
	c := chooser{Config: g, run: run, now: now}
	c.before, c.served = g.Memory.Recall()
	t, err := c.chooseTable(ctx, d)
	if err != nil {
		return nil, err
	}
	found, err := c.chooseColumns(t)
	if err == nil {
		err = c.chooseFormats(ctx, t, found)
	}
	if err == nil {
		t.HasIndex, err = d.Indexed(ctx, run, t.Table)
	}
	if err != nil {
		return nil, err
	}
	if t.Choice.Table.By == "" {
		t.Choice = choice{}
	} else if t.empty() && c.before.Start.By == "" { // rows may show more than the names have
		t.Choice = choice{Table: t.Choice.Table, Mark: t.Choice.Mark}
	}
	t.SkipBad, t.UsedSiblings, t.Siblings = g.Settings.SkipBad, c.consulted, c.siblings
	t.LeaveOutEmptyRanges()
	g.Memory.Keep(t.Choice)
	return t.Table, nil
}

func byData(value string) chosen { return chosen{Value: value, By: shardstore.ByData} }

func guess(value, doubt string, args ...any) chosen {
	return chosen{Value: value, By: shardstore.ByGuess, Doubt: fmt.Sprintf(doubt, args...)}
}

func isUnsure(c chosen) bool { return c.By == "" || c.By == shardstore.ByGuess }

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
	key      string // of its setting
	known    chosen // as [recall] returns it
	detected chosen // what the store shows now; zero if it shows nothing
	// of returns that part of a sibling's choice, or zero if it doesn't apply here.
	fromSibling func(sibling choice) chosen
}

// decide answers q. The answer is zero if nothing decides. Where the store's own guess
// stands against that of one sibling, rival is the latter.
func (c *chooser) decide(q question) (_ chosen, rival string) {
	best := q.known
	if best.By == "" || best.By == shardstore.ByGuess && best.Value == q.detected.Value {
		best = q.detected
	}
	if !isUnsure(best) {
		return best, ""
	}
	votes := map[shardstore.Basis][]string{}
	c.consulted, c.siblings = true, c.Memory.Siblings()
	for _, sibling := range c.siblings {
		vote := q.fromSibling(sibling)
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

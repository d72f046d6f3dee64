// Package detect chooses the table of a database that holds the records, its start, end
// and id columns, and the formats of the times.
//
// Each part of a choice comes from the first of these sources that has it:
//
//  1. the settings;
//  2. the memory of the last choice, unless that part was a guess;
//  3. the store's own names and values, if they are unambiguous;
//  4. the store's siblings, the dataset's other SQL stores, if they agree;
//  5. a guess, which the shard's notes and the router's replies point out.
//
// Otherwise the store is refused, and the error names the setting that would decide. So
// new rows, columns or tables never silently change how existing rows are read.
package detect

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

type (
	choice = shardstore.Choice
	chosen = shardstore.Chosen
)

// Config is the input of detection other than the store itself. It is comparable.
type Config struct {
	Settings descriptor.SQL
	Memory   shardstore.Memory
}

// privateMemory is the memory of a shard that is opened outside a dataset. Such a shard makes
// one choice at a time, so it needs no lock.
type privateMemory struct{ choice }

func (m *privateMemory) Recall() (choice, bool) { return m.choice, false }
func (m *privateMemory) Keep(c choice)          { m.choice = c }
func (m *privateMemory) Siblings() []choice     { return nil }
func (m *privateMemory) Learnt() string         { return "" }
func (m *privateMemory) KeepLearnt(string)      {}

// WithMemory returns cfg, with a private memory if it has none.
func (cfg Config) WithMemory() Config {
	if cfg.Memory == nil {
		cfg.Memory = new(privateMemory)
	}
	return cfg
}

// chooser makes one choice.
type chooser struct {
	Config
	run    sql.Session
	now    time.Time
	before choice // the parts of the previous choice that still apply
	served bool   // an earlier release, which kept no choices, has served the store

	consulted bool // the siblings' choices have been read
	siblings  []choice
}

// Choose returns the table that holds the records, and stores the choice in the memory.
func (cfg Config) Choose(ctx context.Context, run sql.Session, d table.Dialect, now time.Time) (*table.Table, error) {
	c := chooser{Config: cfg, run: run, now: now}
	c.before, c.served = cfg.Memory.Recall()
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
	} else if t.empty() && c.before.Start.By == "" { // without rows, the columns were chosen by name alone, so don't remember them
		t.Choice = choice{Table: t.Choice.Table, Mark: t.Choice.Mark}
	}
	t.SkipBad, t.UsedSiblings, t.Siblings = cfg.Settings.SkipBad, c.consulted, c.siblings
	t.Unused = nil
	for _, text := range found.Unused {
		t.Unused = append(t.Unused, descriptor.WithSettingNames(errors.New(text)))
	}
	if t.Interval != nil { // an empty range has no time
		t.From = "(SELECT " + t.SelectList() + " FROM " + t.From + " WHERE isempty(" + t.Interval.Value + ") IS NOT TRUE) AS t"
	}
	cfg.Memory.Keep(t.Choice)
	return t.Table, nil
}

func byData(value string) chosen { return chosen{Value: value, By: shardstore.ByData} }

func guess(value, doubt string, args ...any) chosen {
	return chosen{Value: value, By: shardstore.ByGuess, Doubt: fmt.Sprintf(doubt, args...)}
}

func isUnsure(c chosen) bool { return c.By == "" || c.By == shardstore.ByGuess }

// recall returns the setting, or else the remembered value. A value that came from a setting is
// forgotten when the setting is removed.
func recall(setting string, before chosen) chosen {
	switch {
	case setting != "":
		return chosen{Value: setting, By: shardstore.BySetting}
	case before.By == shardstore.BySetting:
		return chosen{}
	}
	return before
}

// question is one part of a choice, before it is decided.
type question struct {
	known    chosen // as [recall] returns it
	detected chosen // what the store's names and values suggest, or zero
	// fromSibling returns this part of a sibling's choice, or zero if it can't apply to this
	// store.
	fromSibling func(sibling choice) chosen
}

// decide answers q. The answer is zero if no source has one. If the store's own guess conflicts
// with the guess of a single sibling, rival is that sibling's value.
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
	// The siblings' guesses count only if no sibling is sure.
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

package shardstore

import (
	"context"
	"fmt"
	"iter"
	"strings"
)

// Choice holds the detected settings of a store: which table holds its records, and
// how its rows are read. A part stays zero until the store has data that decides it.
type Choice struct {
	Table     Chosen `json:"table,omitzero"`
	Start     Chosen `json:"start,omitzero"`
	End       Chosen `json:"end,omitzero"`
	ID        Chosen `json:"id,omitzero"`
	TZ        Chosen `json:"tz,omitzero"`
	DateOrder Chosen `json:"date_order,omitzero"`
	TimeUnit  Chosen `json:"time_unit,omitzero"` // of the start
	EndUnit   Chosen `json:"end_unit,omitzero"`
	Epoch     Chosen `json:"epoch,omitzero"`
	// Mark lets the kind recognise the table after it is renamed. Users don't see it.
	Mark string `json:"mark,omitempty"`
}

// Chosen is one part of a [Choice].
type Chosen struct {
	Value string `json:"value"`
	By    Basis  `json:"by"`
	Doubt string `json:"doubt,omitempty"` // why a guess may be wrong
}

// Basis says how a part of a [Choice] was decided.
type Basis string

// The values of Basis.
const (
	BySetting  Basis = "setting"  // the user configured it; it lasts until the setting changes
	ByData     Basis = "data"     // the store's data allows only this value
	BySiblings Basis = "siblings" // the data is ambiguous, and the dataset's other stores decided
	ByGuess    Basis = "guess"    // the data is ambiguous; other stores may still decide
)

type namedPart struct {
	name string
	*Chosen
}

func (c *Choice) parts() []namedPart {
	return []namedPart{
		{"table", &c.Table},
		{"start", &c.Start},
		{"end", &c.End},
		{"id", &c.ID},
		{"tz", &c.TZ},
		{"date_order", &c.DateOrder},
		{"time_unit", &c.TimeUnit},
		{"end_unit", &c.EndUnit},
		{"epoch", &c.Epoch},
	}
}

// String returns text such as "table: trips, start: started_at, date_order: mdy (by siblings)".
func (c Choice) String() string {
	var texts []string
	for _, p := range c.parts() {
		switch p.By {
		case "":
		case ByData:
			texts = append(texts, p.name+": "+p.Value)
		default:
			texts = append(texts, fmt.Sprintf("%s: %s (by %s)", p.name, p.Value, p.By))
		}
	}
	return strings.Join(texts, ", ")
}

// Guesses yields the parts that are guesses, each with the key of its setting.
func (c Choice) Guesses() iter.Seq2[string, Chosen] {
	return func(yield func(string, Chosen) bool) {
		for _, p := range c.parts() {
			if p.By == ByGuess && !yield(p.name, *p.Chosen) {
				return
			}
		}
	}
}

// Evidence returns the parts that were derived from this store alone. Only those may
// decide for other stores, so that the outcome doesn't depend on the order of opening.
func (c Choice) Evidence() Choice {
	for _, p := range c.parts() {
		if p.Doubt = ""; p.By != ByData && p.By != ByGuess {
			*p.Chosen = Chosen{}
		}
	}
	c.Mark = ""
	return c
}

// Memory stores the choice of one directory entry, and whatever else its kind wants
// to remember, across file changes and restarts. It is comparable, safe for concurrent
// use, and valid until the shard is closed.
type Memory interface {
	// Recall returns the stored choice. If there is none, served reports whether an
	// older release, which stored no choices, has served the entry.
	Recall() (c Choice, served bool)
	// Keep replaces the choice.
	Keep(c Choice)
	// Siblings returns the [Choice.Evidence] of the dataset's other stores, with at
	// most two copies of equal values. Call it only if the data is ambiguous: from
	// then on, the router reopens the entry whenever the result changes.
	Siblings() []Choice
	// Learnt returns a text that was passed to KeepLearnt, or "". The text may be
	// outdated, so the kind must validate it.
	Learnt() string
	// KeepLearnt replaces that text.
	KeepLearnt(text string)
}

// Chooser is a [Kind] that makes a [Choice] for each of its stores.
type Chooser interface {
	// OpenWith is [Kind.Open] with the entry's memory.
	OpenWith(ctx context.Context, path string, memory Memory) (Shard, error)
}

// Referrer is a [Kind] whose descriptors can point to a local file. A change to that
// file is a change to the descriptor's shard, and the file is not opened as a shard itself.
type Referrer interface {
	// Target returns the path in the descriptor at path: absolute, or relative to the
	// descriptor's directory. It returns "" for a descriptor of another kind, and an
	// error for an unreadable descriptor.
	Target(path string) (string, error)
}

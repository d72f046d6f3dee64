package shardstore

import (
	"context"
	"fmt"
	"iter"
	"strings"
)

// Choice is what detection has settled for a store: which table holds its records,
// and how its rows are read. A part that no data has shown yet is zero.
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
	// Mark lets the kind recognise the table after it is renamed. It isn't shown.
	Mark string `json:"mark,omitempty"`
}

// Chosen is one part of a [Choice].
type Chosen struct {
	Value string `json:"value"`
	By    Basis  `json:"by"`
	Doubt string `json:"doubt,omitempty"` // of a guess: why it may be wrong
}

// Basis says what a part of a [Choice] rests on.
type Basis string

// The bases.
const (
	BySetting  Basis = "setting"  // it holds for as long as the setting does
	ByData     Basis = "data"     // the store left no doubt
	BySiblings Basis = "siblings" // the dataset's other stores settled a doubt
	ByGuess    Basis = "guess"    // the store left a doubt, which siblings may yet settle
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

// Evidence returns the parts that the store found by itself. Only those may settle a
// sibling's doubts, so that the outcome doesn't depend on which store is opened first.
func (c Choice) Evidence() Choice {
	for _, p := range c.parts() {
		if p.Doubt = ""; p.By != ByData && p.By != ByGuess {
			*p.Chosen = Chosen{}
		}
	}
	c.Mark = ""
	return c
}

// Memory keeps the choice of one entry, and what else its kind has learnt, across changes
// and restarts. It is safe for concurrent use and comparable, and may be used until the
// shard is closed.
type Memory interface {
	// Recall returns the choice last kept. If there is none, served reports whether
	// a release that kept no choices has served the entry.
	Recall() (c Choice, served bool)
	// Keep replaces the choice.
	Keep(c Choice)
	// Siblings returns the [Choice.Evidence] of the dataset's other stores, with at
	// most two of each that are equal. It is for a store in doubt: the router opens
	// an entry that has asked again when the answer changes.
	Siblings() []Choice
	// Learnt returns text that KeepLearnt was given, not always the last, or "". The
	// kind must check that it still holds.
	Learnt() string
	// KeepLearnt replaces that text.
	KeepLearnt(text string)
}

// Chooser is a [Kind] that makes a [Choice] for each of its stores.
type Chooser interface {
	// OpenWith is [Kind.Open] with the entry's memory.
	OpenWith(ctx context.Context, path string, memory Memory) (Shard, error)
}

// Referrer is a [Kind] with descriptors that stand for a local file. A change to that
// file is a change to the descriptor's shard, and the file is no entry of its own.
type Referrer interface {
	// Target returns the file that the descriptor at path names, absolute or from the
	// descriptor's directory. It is "" for a descriptor of another kind, and an error
	// for one that can't be read.
	Target(path string) (string, error)
}

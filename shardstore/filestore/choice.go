package filestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/shardstore"
)

type chosen = shardstore.Chosen

// options are the parts of [ingest.Options] that decide which records a file gives.
type options struct {
	Start        string `json:",omitempty"`
	End          string `json:",omitempty"`
	ID           string `json:",omitempty"`
	TZ           string `json:",omitempty"`
	DateOrder    string `json:",omitempty"`
	TimeUnit     string `json:",omitempty"`
	Epoch        string `json:",omitempty"`
	Sheet        string `json:",omitempty"`
	Duration     string `json:",omitempty"`
	Header       string `json:",omitempty"`
	Layout       string `json:",omitempty"`
	Separator    string `json:",omitempty"`
	Encoding     string `json:",omitempty"`
	StartMeaning string `json:",omitempty"`
	EndMeaning   string `json:",omitempty"`
}

// forIngest always skips bad rows. They are counted, and the dataset's settings say whether they fail reads.
func (f *file) forIngest(o options, growing bool) ingest.Options {
	return ingest.Options{
		Start: o.Start, End: o.End, ID: o.ID, TZ: o.TZ, DateOrder: o.DateOrder, TimeUnit: o.TimeUnit, Epoch: o.Epoch, Sheet: o.Sheet,
		Duration: o.Duration, Header: o.Header, Layout: o.Layout, Separator: o.Separator, Encoding: o.Encoding,
		StartMeaning: o.StartMeaning, EndMeaning: o.EndMeaning, SkipBad: true, Growing: growing, Now: f.pool.now,
	}
}

func (f *file) configured() options {
	s := &f.settings
	return options{
		Start: s.Start, End: s.End, ID: s.ID, TZ: s.TZ, DateOrder: s.DateOrder, TimeUnit: s.TimeUnit, Epoch: s.Epoch, Sheet: cmp.Or(s.Sheet, s.Table),
		Duration: s.Duration, Header: s.Header, Layout: s.Layout, Separator: s.Separator, Encoding: s.Encoding,
	}
}

// decision is how a file is read.
type decision struct {
	Options options           `json:",omitzero"`
	Choice  shardstore.Choice `json:",omitzero"`
	Kept    []string          `json:",omitempty"` // notes on earlier choices that stay, although the file now suggests others
	// Asked is set if the dataset's other stores were asked and didn't settle the choice. Siblings is their
	// [evidenceOf] then, so that the choice is made again when that changes.
	Asked    bool   `json:",omitempty"`
	Siblings string `json:",omitempty"`
}

// errStray is the result of choosing for a file that isn't meant to hold records.
var errStray = errors.New("the file holds no records")

// choicePart is a part of a choice that detection finds in the first rows.
type choicePart struct {
	key    string // in the section sql
	of     func(*shardstore.Choice) *chosen
	option func(*options) *string
	found  func(*ingest.Detected) string
}

const noZone = "UTC"

// choiceParts are in the order in which they depend on each other.
var choiceParts = []choicePart{
	{"start", func(c *shardstore.Choice) *chosen { return &c.Start }, func(o *options) *string { return &o.Start }, func(d *ingest.Detected) string { return d.Start }},
	{"end", func(c *shardstore.Choice) *chosen { return &c.End }, func(o *options) *string { return &o.End }, func(d *ingest.Detected) string { return d.End }},
	{"id", func(c *shardstore.Choice) *chosen { return &c.ID }, func(o *options) *string { return &o.ID }, func(d *ingest.Detected) string { return d.ID }},
	{"tz", func(c *shardstore.Choice) *chosen { return &c.TZ }, func(o *options) *string { return &o.TZ }, func(d *ingest.Detected) string { return d.TZ }},
	{"time_unit", func(c *shardstore.Choice) *chosen { return &c.TimeUnit }, func(o *options) *string { return &o.StartMeaning }, func(d *ingest.Detected) string { return d.StartMeaning }},
	{"time_unit", func(c *shardstore.Choice) *chosen { return &c.EndUnit }, func(o *options) *string { return &o.EndMeaning }, func(d *ingest.Detected) string { return d.EndMeaning }},
}

// chooser takes each part of a choice from the first source that has it: the settings, the memory, the
// file itself, its siblings, a guess. It gives the reader an option only where the file itself would
// decide otherwise, so that the usual file is read exactly as an import reads it.
type chooser struct {
	*file
	decision
	ctx     context.Context
	version *version
	growing bool

	found ingest.Detected
	err   error // of the detection with Options
}

// choose returns a decision also along with an error.
func (f *file) choose(ctx context.Context, v *version, growing bool) (decision, error) {
	c := chooser{file: f, decision: decision{Options: f.configured()}, ctx: ctx, version: v, growing: growing}
	before, _ := f.Memory.Recall()
	if c.Options.DateOrder == "" && isSettled(before.DateOrder) {
		c.Options.DateOrder, c.Choice.DateOrder = before.DateOrder.Value, before.DateOrder
	}
	c.found, c.err = c.detect(c.Options)
	switch {
	case before.Start.By == "" && c.isStray():
		return decision{}, errStray
	case c.err == nil && c.found.Start == "": // there is no row yet
		return c.decision, nil
	}
	own := c.err
	if !c.chooseParts(before) { // it is another file now
		c.decision = decision{Options: f.configured()}
		c.found, c.err = c.detect(c.Options)
		c.chooseParts(shardstore.Choice{})
	}
	if c.err != nil {
		return c.decision, cmp.Or(own, c.err)
	}
	if f.settings.Epoch != "" {
		c.Choice.Epoch = chosen{Value: f.settings.Epoch, By: shardstore.BySetting}
	}
	c.doubtNumberedColumns()
	err := c.chooseDateOrder()
	return c.decision, err
}

func (c *chooser) detect(o options) (ingest.Detected, error) {
	found, err := ingest.Detect(c.ctx, c.Name, c.version.from(0), c.forIngest(o, c.growing))
	if errors.Is(err, ingest.ErrNoRows) {
		err = nil
	}
	return found, err
}

func (c *chooser) isStray() bool {
	switch lake.ClaimOf(c.Name) {
	case lake.ClaimIfTabular:
		return !c.found.Tabular && (!isCompressed(c.Name) || !errors.Is(c.err, io.ErrUnexpectedEOF))
	case lake.ClaimUnlessDocument:
		return c.found.Start == "" && ingest.IsDocument(c.ctx, c.version.from(0))
	}
	return false
}

func isSettled(part chosen) bool {
	return part.By == shardstore.ByData || part.By == shardstore.BySiblings
}

// chooseParts reports false if the file no longer has the columns that were chosen before.
func (c *chooser) chooseParts(before shardstore.Choice) bool {
	if before.Start.By != "" && before.TZ.By == "" {
		before.TZ = chosen{Value: noZone, By: shardstore.ByData}
	}
	if c.settings.Epoch != before.Epoch.Value {
		before.TimeUnit, before.EndUnit = chosen{}, chosen{}
	}
	configured := c.configured()
	configured.StartMeaning, configured.EndMeaning = configured.TimeUnit, configured.TimeUnit
	if configured.Duration != "" {
		configured.End = ingest.None
	}
	for _, p := range choiceParts {
		part, known, setting := p.of(&c.Choice), *p.of(&before), *p.option(&configured)
		own := p.found(&c.found)
		switch {
		case setting != "":
			*part = chosen{Value: setting, By: shardstore.BySetting}
			if p.key == "start" && own != before.Start.Value {
				before = shardstore.Choice{ID: before.ID}
			} else if p.key == "end" && own != before.End.Value {
				before.EndUnit = chosen{}
			}
		case isSettled(known) && c.err == nil && (own == known.Value || own == "" && p.key == "tz"):
			*part = known
		case isSettled(known):
			if *part = known; !c.try(p, known.Value) {
				return false
			}
			if own != "" && own != known.Value {
				c.Kept = append(c.Kept, fmt.Sprintf("the %s stays %q, as it was chosen, although the file now suggests %q: sql.%[1]s changes it", p.key, known.Value, own))
			}
		case c.err != nil && (p.key == "start" || p.key == "end"), c.found.UnitInDoubt && part == &c.Choice.TimeUnit:
			if value := c.askSiblings(p.of); value != "" && c.try(p, value) {
				*part = chosen{Value: value, By: shardstore.BySiblings}
			}
		}
	}
	for _, p := range choiceParts {
		if part, own := p.of(&c.Choice), p.found(&c.found); part.By == "" && own != "" {
			*part = chosen{Value: own, By: shardstore.ByData}
		}
	}
	if c.Choice.TZ == (chosen{Value: noZone, By: shardstore.ByData}) {
		c.Choice.TZ = chosen{}
	}
	if c.found.UnitInDoubt && c.Choice.TimeUnit.By == "" {
		c.Choice.TimeUnit = chosen{Value: "s", By: shardstore.ByGuess, Doubt: fmt.Sprintf("the size of the numbers in %q doesn't show their unit", c.found.Start)}
	}
	return true
}

// try sets an option, unless the file can be read without it and can't be with it.
func (c *chooser) try(p choicePart, value string) bool {
	with := c.Options
	*p.option(&with) = value
	found, err := c.detect(with)
	if err != nil && c.err == nil {
		return false
	}
	c.Options, c.found, c.err = with, found, err
	return true
}

// doubtNumberedColumns makes a guess of a file without a header among stores with names, since a
// condition on one of those names misses its rows.
func (c *chooser) doubtNumberedColumns() {
	if !c.found.Headerless || c.settings.Header != "" || c.Choice.Start.By != shardstore.ByData || c.Kept != nil {
		return
	}
	siblings := c.Memory.Siblings()
	c.Asked, c.Siblings = true, evidenceOf(siblings)
	if slices.ContainsFunc(sureValues(siblings, choiceParts[0].of), func(start string) bool { return !strings.HasPrefix(start, "column_") }) {
		c.Choice.Start.By = shardstore.ByGuess
		c.Choice.Start.Doubt = "the file has no header, so its fields lack the names that they have in other stores: add one, or import the files together"
	}
}

func (c *chooser) chooseDateOrder() error {
	order, example := &c.Choice.DateOrder, c.found.DateInDoubt
	switch {
	case c.settings.DateOrder != "":
		*order = chosen{Value: c.settings.DateOrder, By: shardstore.BySetting}
	case order.By != "":
	case c.found.DateOrder != "":
		*order = chosen{Value: c.found.DateOrder, By: shardstore.ByData}
	case example == "":
	default:
		*order = chosen{Value: c.askSiblings(dateOrderOf), By: shardstore.BySiblings}
		if order.Value == "" && !c.found.Dotted {
			return timetext.Doubt(example)
		} else if order.Value == "" {
			*order = chosen{Value: "dmy", By: shardstore.ByGuess, Doubt: fmt.Sprintf("%.60q can be read in two ways, and dates with dots usually have the day first", example)}
		}
	}
	c.Options.DateOrder = order.Value // so that no rows are kept in memory until a date shows it
	return nil
}

func dateOrderOf(c *shardstore.Choice) *chosen { return &c.DateOrder }

// askSiblings returns the value on which all siblings agree that are sure of a part, or "".
func (c *chooser) askSiblings(of func(*shardstore.Choice) *chosen) string {
	siblings := c.Memory.Siblings()
	values := sureValues(siblings, of)
	if len(values) != 1 || c.err != nil {
		c.Asked, c.Siblings = true, evidenceOf(siblings)
	}
	if len(values) != 1 {
		return ""
	}
	return values[0]
}

func sureValues(siblings []shardstore.Choice, of func(*shardstore.Choice) *chosen) (values []string) {
	for i := range siblings {
		if part := of(&siblings[i]); part.By == shardstore.ByData {
			values = append(values, part.Value)
		}
	}
	slices.Sort(values)
	return slices.Compact(values)
}

// evidenceOf returns a text that changes whenever an answer of [chooser.askSiblings] may.
func evidenceOf(siblings []shardstore.Choice) string {
	all := [][]string{sureValues(siblings, dateOrderOf)}
	for _, p := range choiceParts {
		all = append(all, sureValues(siblings, p.of))
	}
	return fmt.Sprintf("%q", all)
}

// reword returns a message of package ingest without the file's name, and with settings in place of flags.
func (f *file) reword(message string) string {
	message = strings.NewReplacer(f.Name+": ", "", "--sheet", "sql.table").Replace(message)
	return strings.ToValidUTF8(descriptor.WithSettingNames(errors.New(message)), "\uFFFD")
}

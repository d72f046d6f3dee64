package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

func dateOrders() map[string]timetext.Order {
	return map[string]timetext.Order{"dmy": timetext.DMY, "mdy": timetext.MDY, "ymd": timetext.YMD}
}

// chooseFormats settles what the values of the time columns mean.
func (c *chooser) chooseFormats(ctx context.Context, t *candidate, found ingest.Inference) (err error) {
	epoch := recall(c.settings.Epoch, c.before.Epoch)
	if cmp.Or(epoch.Value, unixEpoch) != cmp.Or(c.before.Epoch.Value, unixEpoch) {
		c.before.TimeUnit, c.before.EndUnit = chosen{}, chosen{}
	}
	order := recall(c.settings.DateOrder, c.before.DateOrder)
	t.choice.TimeUnit, t.choice.EndUnit = recall(c.settings.TimeUnit, c.before.TimeUnit), chosen{}

	var blank format
	blank.text.Epoch, _ = timetext.ParseEpoch(epoch.Value) // the settings have been checked
	if !doubtful(order) {
		blank.dates.Order = dateOrders()[order.Value]
	}
	if t.start, err = c.learn(ctx, t, found.Start, blank, &t.choice.TimeUnit, nil); err != nil {
		return err
	}
	dates := t.start.dates
	if found.End.Columns != nil {
		t.choice.EndUnit, blank.dates.Order = recall(c.settings.TimeUnit, c.before.EndUnit), dates.Order
		end, err := c.learn(ctx, t, found.End, blank, &t.choice.EndUnit, &t.start.format)
		if t.end = &end; err != nil {
			return err
		}
		if dates.Order == 0 && (end.dates.Order != 0 || !dates.Open()) {
			dates = end.dates
		}
	}
	if err := c.chooseDateOrder(t, order, dates); err != nil {
		return err
	}
	return c.chooseEpoch(ctx, t, epoch)
}

// learn settles the format of a time column, and its unit unless that is known. The
// start's format is given for the end's.
func (c *chooser) learn(ctx context.Context, t *candidate, source ingest.Source, blank format, unit *chosen, start *format) (timeColumn, error) {
	t.consumed = append(t.consumed, source.Columns...)
	if source.Zone != "" {
		source.Columns = append(source.Columns, source.Zone)
	}
	tc := timeColumn{column: t.bound(t.join(source.Columns, " "), start != nil), format: blank}
	tc.text.Zone, tc.text.Years = c.zone(), source.Years
	tc.text.Unit, tc.text.UnitGiven = cmp.Or(timetext.UnitOf(c.settings.TimeUnit), source.Unit), c.settings.TimeUnit != ""

	// Dates such as 01/02/2024 are read on until one shows their order.
	var sample []string
	var rows, numbers, julians int
	var seen spelling
	visit := func(text string) error {
		_, julian := timetext.LikelyJulian(text)
		if rows++; rows > sampleRows {
			tc.dates.Learn(text)
			if tc.dates.Order != 0 {
				return errEnough
			}
			return nil
		}
		switch kind := timetext.Classify(text); {
		case julian:
			julians++
			return nil
		case kind >= timetext.Date:
			tc.dates.Learn(text)
			seen.addText(text, 0)
		case kind != timetext.Other:
			numbers++
		}
		sample = append(sample, text)
		return nil
	}
	if err := c.readValues(ctx, t, tc.column, visit, func() bool { return rows == sampleRows && seen.forms&otherForms != 0 && tc.dates.Order == 0 }); err != nil {
		return tc, err
	}
	switch {
	case c.settings.TimeUnit == descriptor.Julian:
		tc.julian = julianAlways
	case tc.text.Unit == 0 && (julians > 0 || numbers == 0):
		tc.julian = julianIfLikely
	}
	var other *timetext.Column
	if start != nil {
		other = &start.text
	}
	tc.text.Relearn(unit.Value, sample, other)
	if meaning := tc.text.Meaning(); unit.By == "" && meaning != "" && len(sample) > 0 {
		*unit = byData(meaning)
	}
	if rows == 0 && start != nil {
		tc.format = *start
	}
	return tc, nil
}

// errEnough ends a statement early.
var errEnough = errors.New("enough rows")

// readValues visits the first values of a column that aren't NULL. If more then returns
// true, it visits all of them, from the first, until visit returns errEnough.
func (c *chooser) readValues(ctx context.Context, t *candidate, of column, visit func(text string) error, more func() bool) error {
	all := sql("SELECT ", of.value, " FROM ", t.from, " WHERE ", of.value, " IS NOT NULL")
	visitRow := func(row []any) error { return visit(strings.TrimSpace(cell(row[0]))) }
	err := c.run(ctx, sql(all, " LIMIT ", param(int64(sampleRows))), visitRow)
	if err == nil && more() {
		err = c.run(ctx, all, visitRow)
	}
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// chooseDateOrder settles the order of day and month, if any date needs one.
func (c *chooser) chooseDateOrder(t *candidate, known chosen, dates timetext.Dates) error {
	q := question{key: "date_order", known: known, of: func(sibling choice) chosen { return sibling.DateOrder }}
	switch {
	case dates.Order != 0:
		for name, order := range dateOrders() {
			if order == dates.Order {
				q.own = byData(name)
			}
		}
	case !dates.Open() && known.By == "":
		return nil
	case dates.Assume():
		q.own = guess("dmy", "%.60q can be read in two ways, and dates with dots usually have the day first", dates.Example)
	}
	answer, _ := c.settle(q)
	if answer.By == "" {
		return refuse("in table %q, %s", t.name, inSettings(timetext.Doubt(dates.Example)))
	}
	t.choice.DateOrder, t.start.dates.Order = answer, dateOrders()[answer.Value]
	if t.end != nil {
		t.end.dates.Order = t.start.dates.Order
	}
	return nil
}

const unixEpoch = "1970"

// chooseEpoch refuses starts that may count from another year than 1970. It never
// takes another: few numbers fit only one.
func (c *chooser) chooseEpoch(ctx context.Context, t *candidate, known chosen) error {
	if t.choice.Epoch = known; !doubtful(known) || timetext.UnitOf(t.choice.TimeUnit.Value) == 0 && !t.start.text.Doubtful() {
		return nil
	}
	epochs, rows := timetext.Epochs{Now: c.now}, 0
	visit := func(text string) error {
		epochs.Learn(text)
		if rows++; rows >= sampleRows && !epochs.Open() {
			return errEnough
		}
		return nil
	}
	if err := c.readValues(ctx, t, t.start.column, visit, func() bool { return rows == sampleRows }); err != nil {
		return err
	}
	q := question{key: "epoch", known: known, of: func(sibling choice) chosen {
		if sibling.Epoch.By == shardstore.ByData && !epochs.NotUnix() {
			return sibling.Epoch
		}
		return chosen{}
	}}
	switch {
	case !epochs.Open() && (rows == 0 || t.start.text.Doubtful()):
		return nil
	case !epochs.Open():
		q.own = byData(unixEpoch)
	case !epochs.NotUnix() && (c.served || c.settings.TimeUnit != ""):
		q.own = guess(unixEpoch, "%s", epochs.Readings())
	}
	if t.choice.Epoch, _ = c.settle(q); t.choice.Epoch.By == "" {
		return refuse("in table %q, the start %s", t.name, inSettings(epochs.Doubt()))
	}
	return nil
}

// join returns the named column, or an expression for several.
func (t *candidate) join(names []string, between string) column {
	if len(names) == 1 {
		return *t.column(names[0])
	}
	parts := make([]string, len(names))
	for i, name := range names {
		parts[i] = "coalesce(CAST(" + sqlquote.Name(name) + " AS text), '')"
	}
	parts[0] = "CAST(" + sqlquote.Name(names[0]) + " AS text)"
	joined := "(" + strings.Join(parts, " || '"+between+"' || ") + ")"
	return column{name: strings.Join(names, "+"), value: joined, order: joined}
}

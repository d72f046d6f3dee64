package detect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

var dateOrders = map[string]timetext.Order{"dmy": timetext.DMY, "mdy": timetext.MDY, "ymd": timetext.YMD}

// chooseFormats chooses how the values of the time columns are read.
func (c *chooser) chooseFormats(ctx context.Context, t *candidate, found ingest.Inference) (err error) {
	epoch := recall(c.Settings.Epoch, c.before.Epoch)
	if cmp.Or(epoch.Value, unixEpoch) != cmp.Or(c.before.Epoch.Value, unixEpoch) {
		c.before.TimeUnit, c.before.EndUnit = chosen{}, chosen{}
	}
	order := recall(c.Settings.DateOrder, c.before.DateOrder)
	t.Choice.TimeUnit, t.Choice.EndUnit = recall(c.Settings.TimeUnit, c.before.TimeUnit), chosen{}

	var blank table.Format
	blank.Text.Epoch, _ = timetext.ParseEpoch(epoch.Value) // the settings have been checked
	if !isUnsure(order) {
		blank.Dates.Order = dateOrders[order.Value]
	}
	if t.Start, err = c.chooseFormat(ctx, t, found.Start, blank, &t.Choice.TimeUnit, nil); err != nil {
		return err
	}
	dates := t.Start.Dates
	if found.End.Columns != nil {
		t.Choice.EndUnit, blank.Dates.Order = recall(c.Settings.TimeUnit, c.before.EndUnit), dates.Order
		end, err := c.chooseFormat(ctx, t, found.End, blank, &t.Choice.EndUnit, &t.Start.Format)
		if t.End = &end; err != nil {
			return err
		}
		if dates.Order == 0 && (end.Dates.Order != 0 || !dates.Open()) {
			dates = end.Dates
		}
	}
	if err := c.chooseDateOrder(t, order, dates); err != nil {
		return err
	}
	return c.chooseEpoch(ctx, t, epoch)
}

// chooseFormat chooses the format of a time column, and sets its unit unless that is known. For
// the end column, start is the start's format.
func (c *chooser) chooseFormat(ctx context.Context, t *candidate, source ingest.Source, blank table.Format, unit *chosen, start *table.Format) (table.TimeColumn, error) {
	t.Consumed = append(t.Consumed, source.Columns...)
	if source.Zone != "" {
		source.Columns, source.Joints = append(source.Columns, source.Zone), append(source.Joints, ingest.Joint{Before: " "})
	}
	tc := table.TimeColumn{Column: t.Bound(t.joinColumns(source.Columns, source.Joints), start != nil), Format: blank}
	tc.Text.Zone, _ = timetext.LoadZone(c.Settings.TZ) // on failure, the setting names a column
	if zones := strings.Split(t.Choice.TZ.Value, ","); t.Choice.TZ.By == shardstore.ByData && t.Choice.TZ.Value != "UTC" {
		if start != nil {
			zones = zones[len(zones)-1:]
		}
		tc.Text.Zone, _ = timetext.LoadZone(zones[0])
	}
	tc.Text.Years = source.Years
	tc.Text.Unit, tc.Text.UnitGiven = cmp.Or(timetext.UnitOf(c.Settings.TimeUnit), source.Unit), c.Settings.TimeUnit != ""

	// Dates such as 01/02/2024 are read beyond the sample, until one reveals the order of day
	// and month.
	var sample []string
	var rows, numbers, julians int
	var seen table.Observed
	visit := func(text string) error {
		_, julian := timetext.LikelyJulian(text)
		if rows++; rows > SampleRows {
			tc.Dates.Learn(text)
			if tc.Dates.Order != 0 {
				return errEnough
			}
			return nil
		}
		switch kind := timetext.Classify(text); {
		case julian:
			julians++
			return nil
		case kind >= timetext.Date:
			tc.Dates.Learn(text)
			seen.AddText(text, 0)
		case kind != timetext.Other:
			numbers++
		}
		sample = append(sample, text)
		return nil
	}
	if err := c.readValues(ctx, t, tc.Column, visit, func() bool { return rows == SampleRows && seen.Forms&table.OtherForms != 0 && tc.Dates.Order == 0 }); err != nil {
		return tc, err
	}
	switch {
	case c.Settings.TimeUnit == descriptor.Julian:
		tc.Julian = table.JulianAlways
	case tc.Text.Unit == 0 && (julians > 0 || numbers == 0):
		tc.Julian = table.JulianIfLikely
	}
	var other *timetext.Column
	if start != nil {
		other = &start.Text
	}
	tc.Text.Relearn(unit.Value, sample, other)
	if meaning := tc.Text.Meaning(); unit.By == "" && meaning != "" && len(sample) > 0 {
		*unit = byData(meaning)
	}
	if rows == 0 && start != nil {
		tc.Format = *start
	}
	return tc, nil
}

// errEnough ends a statement early.
var errEnough = errors.New("enough rows")

// readValues visits the first values of a column that aren't NULL. If the callback more then returns
// true, readValues starts again and visits all values, until visit returns errEnough.
func (c *chooser) readValues(ctx context.Context, t *candidate, of table.Column, visit func(text string) error, more func() bool) error {
	all := sql.Concat("SELECT ", of.Value, " FROM ", t.From, " WHERE ", of.Value, " IS NOT NULL")
	visitRow := func(row []any) error { return visit(strings.TrimSpace(sql.AsText(row[0]))) }
	err := c.run(ctx, sql.Concat(all, " LIMIT ", sql.Param(int64(SampleRows))), visitRow)
	if err == nil && more() {
		err = c.run(ctx, all, visitRow)
	}
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// chooseDateOrder chooses the order of day and month, if any date depends on it.
func (c *chooser) chooseDateOrder(t *candidate, known chosen, dates timetext.Dates) error {
	q := question{known: known, fromSibling: func(sibling choice) chosen { return sibling.DateOrder }}
	switch {
	case dates.Order != 0:
		for name, order := range dateOrders {
			if order == dates.Order {
				q.detected = byData(name)
			}
		}
	case !dates.Open() && known.By == "":
		return nil
	case dates.Assume():
		q.detected = guess("dmy", "%.60q can be read in two ways, and dates with dots usually have the day first", dates.Example)
	}
	answer, _ := c.decide(q)
	if answer.By == "" {
		return sql.Unusable("in table %q, %s", t.Name, descriptor.WithSettingNames(timetext.Doubt(dates.Example)))
	}
	t.Choice.DateOrder, t.Start.Dates.Order = answer, dateOrders[answer.Value]
	if t.End != nil {
		t.End.Dates.Order = t.Start.Dates.Order
	}
	return nil
}

const unixEpoch = "1970"

// chooseEpoch refuses starts that may count from an epoch other than 1970. It never picks another epoch
// itself, since most numbers are plausible in several epochs.
func (c *chooser) chooseEpoch(ctx context.Context, t *candidate, known chosen) error {
	if t.Choice.Epoch = known; !isUnsure(known) || timetext.UnitOf(t.Choice.TimeUnit.Value) == 0 && !t.Start.Text.Doubtful() {
		return nil
	}
	epochs, rows := timetext.Epochs{Now: c.now}, 0
	visit := func(text string) error {
		epochs.Learn(text)
		if rows++; rows >= SampleRows && !epochs.Open() {
			return errEnough
		}
		return nil
	}
	if err := c.readValues(ctx, t, t.Start.Column, visit, func() bool { return rows == SampleRows }); err != nil {
		return err
	}
	q := question{known: known, fromSibling: func(sibling choice) chosen {
		if sibling.Epoch.By == shardstore.ByData && !epochs.NotUnix() {
			return sibling.Epoch
		}
		return chosen{}
	}}
	switch {
	case !epochs.Open() && (rows == 0 || t.Start.Text.Doubtful()):
		return nil
	case !epochs.Open():
		q.detected = byData(unixEpoch)
	case !epochs.NotUnix() && (c.served || c.Settings.TimeUnit != ""):
		q.detected = guess(unixEpoch, "%s", epochs.Readings())
	}
	if t.Choice.Epoch, _ = c.decide(q); t.Choice.Epoch.By == "" {
		return sql.Unusable("in table %q, the start %s", t.Name, descriptor.WithSettingNames(epochs.Doubt()))
	}
	return nil
}

// joinColumns returns the named column, or an expression that concatenates several.
func (t *candidate) joinColumns(names []string, joints []ingest.Joint) table.Column {
	if len(names) == 1 {
		return *t.Column(names[0])
	}
	parts := make([]string, len(names))
	for i, name := range names {
		text, j := "CAST("+sqlquote.Name(name)+" AS text)", joints[i]
		switch {
		case i == 0:
			parts[i] = text
		case j.Width == 0:
			parts[i] = "'" + j.Before + "' || coalesce(" + text + ", '')"
		default:
			zeros := fmt.Sprintf("CASE WHEN length(%s) < %d THEN substr('%s', length(%[1]s) + 1) ELSE '' END", text, j.Width, strings.Repeat("0", j.Width))
			parts[i] = "coalesce('" + j.Before + "' || " + zeros + " || " + text + " || '" + j.After + "', '')"
		}
	}
	joined := "(" + strings.Join(parts, " || ") + ")"
	return table.Column{Name: strings.Join(names, "+"), Value: joined, Order: joined}
}

package detect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

func (c *chooser) options() ingest.Options {
	return ingest.Options{Start: c.Settings.Start, End: c.Settings.End, ID: c.Settings.ID, TZ: c.Settings.TZ}
}

func (t *candidate) infer(opts ingest.Options) (ingest.Inference, error) {
	found, err := ingest.Infer(table.ColumnNames(t.Columns), t.sample, opts)
	if err != nil {
		err = sql.Unusable("in table %q, %s", t.Name, descriptor.WithSettingNames(err))
	}
	return found, err
}

// nameOf returns the value that a setting would have for these columns.
func nameOf(s ingest.Source) string {
	if s.Columns == nil {
		return ingest.None
	}
	return strings.Join(s.Columns, "+")
}

// has reports whether the table has the column, or the joined columns, of that name.
func (t *candidate) has(name string) bool {
	return name == ingest.None || t.Column(name) != nil ||
		!slices.ContainsFunc(strings.Split(name, "+"), func(part string) bool { return t.Column(part) == nil })
}

func (t *candidate) missingColumn(key, name string) error {
	return sql.Unusable("table %q has been served with %q as its %s, which is gone or may no longer be read, and the columns are %s: "+
		"restore it, or name another with sql.%[3]s", t.Name, name, key, table.ListNames(table.ColumnNames(t.Columns)))
}

// chooseColumns chooses the start, the end, their time zones and the id.
func (c *chooser) chooseColumns(t *candidate) (found ingest.Inference, err error) {
	opts := c.options()
	found, cause := t.infer(opts)
	// decide chooses a column. If it differs from the inferred one, the other columns are
	// inferred again.
	decide := func(key string, q question, option *string, source *ingest.Source) (chosen, error) {
		answer, _ := c.decide(q)
		switch {
		case answer.By == "":
			return answer, cause
		case answer.By == shardstore.BySetting:
		case !t.has(answer.Value):
			return answer, t.missingColumn(key, answer.Value)
		case answer.Value != nameOf(*source) || cause != nil && q.detected.By == "":
			*option = answer.Value
			found, cause = t.infer(opts)
		}
		return answer, nil
	}
	applicable := func(part chosen) chosen {
		if t.has(part.Value) {
			return part
		}
		return chosen{}
	}

	start := question{known: recall(opts.Start, c.before.Start), detected: t.detectStart(found)}
	start.fromSibling = func(sibling choice) chosen { return applicable(sibling.Start) }
	if ranges := t.ranges(); len(ranges) > 1 && start.detected.By == "" && start.known.By == "" {
		cause = sql.Unusable("in table %q, the ranges %s fit equally well as the interval: name one with sql.start", t.Name, table.ListNames(ranges))
	}
	if t.Choice.Start, err = decide("start", start, &opts.Start, &found.Start); err != nil {
		return found, err
	} else if found.Start.Columns == nil {
		return found, cause
	}
	if t.Choice.Start.Value = nameOf(found.Start); t.Choice.Start.Value != c.before.Start.Value {
		c.before = choice{ID: c.before.ID}
	}

	end := question{known: recall(opts.End, c.before.End), detected: t.detectEnd(found, cause)}
	end.fromSibling = func(sibling choice) chosen {
		if sibling.Start.Value != t.Choice.Start.Value {
			return chosen{}
		}
		return applicable(sibling.End)
	}
	if t.Choice.End, err = decide("end", end, &opts.End, &found.End); err != nil {
		return found, err
	} else if cause != nil {
		return found, cause
	}
	if t.Choice.End.Value = nameOf(found.End); t.Choice.End.Value != c.before.End.Value {
		c.before.EndUnit = chosen{}
	}
	if err := c.chooseZones(t, &found); err != nil {
		return found, err
	}
	// A remembered choice stays, even if the table now suggests a column for the time of day or a zone.
	// A note tells the user.
	const stays = "the %s stays %q, as it was chosen, although the table suggests %q: sql.%[1]s changes it"
	if kept := t.Choice.Start; kept.By != shardstore.BySetting && strings.HasPrefix(start.detected.Value, kept.Value+"+") {
		found.Unused = append(found.Unused, fmt.Sprintf(stays, "start", kept.Value, start.detected.Value))
	}
	if found.Start.StatedZone != "" && t.Choice.TZ == byData("UTC") {
		found.Unused = append(found.Unused, fmt.Sprintf(stays, "tz", "UTC", found.Start.StatedZone))
	}
	return found, c.chooseID(t, found)
}

// detectStart returns the start that the table's own names and values suggest.
func (t *candidate) detectStart(found ingest.Inference) chosen {
	name, ranges := nameOf(found.Start), t.ranges()
	others := slices.DeleteFunc(slices.Clone(found.Starts), func(other string) bool { return other == name || slices.Contains(found.Start.Columns, other) })
	switch plain := found.Start.Columns != nil && !found.Start.Weak && !found.LastResort; {
	case plain && len(ranges) > 0 && !slices.Contains(ranges, name):
		return guess(name, "the range %s may be the interval", table.ListNames(ranges))
	case plain:
		return byData(name)
	case len(ranges) == 1:
		return byData(ranges[0])
	case len(ranges) > 1:
		return chosen{}
	case found.Start.Columns == nil && t.empty() && len(others) > 0: // no row can be misread
		return guess(others[0], "the table is empty")
	case found.Start.Columns == nil:
		return chosen{}
	case found.LastResort:
		return guess(name, "no column is named like a start")
	case len(others) > 0:
		return guess(name, "%s may be the start too", table.ListNames(others))
	}
	return byData(name)
}

// detectEnd returns the end that the table's own names and values suggest, once its start is
// chosen.
func (t *candidate) detectEnd(found ingest.Inference, cause error) chosen {
	start, name := nameOf(found.Start), nameOf(found.End)
	others := slices.DeleteFunc(slices.Clone(found.Ends), func(other string) bool { return other == start })
	switch c := t.Column(start); {
	case c != nil && c.Range.Name != "":
		return byData(start)
	case cause != nil:
		return chosen{}
	case found.End.Weak:
		return guess(name, "that column is empty, which leaves every record open-ended")
	case found.End.Columns == nil && len(others) > 0:
		return guess(name, "%s may be the end", table.ListNames(others))
	}
	return byData(name)
}

// chooseZones chooses which columns, if any, hold the time zones of the start and the end.
func (c *chooser) chooseZones(t *candidate, found *ingest.Inference) error {
	start, end := &found.Start.Zone, &found.End.Zone
	switch t.Choice.TZ = recall(c.Settings.TZ, c.before.TZ); {
	case t.Choice.TZ.By == shardstore.BySetting:
	case t.Choice.TZ.By == shardstore.ByGuess:
		var two bool
		if *start, *end, two = strings.Cut(t.Choice.TZ.Value, ","); !two {
			*end = *start
		}
		if *start != "" && t.Column(*start) == nil || t.Column(*end) == nil {
			return t.missingColumn("tz", t.Choice.TZ.Value)
		}
	case t.Choice.TZ.By == "" && found.Start.StatedZone != "":
		t.Choice.TZ = byData(strings.Join(slices.Compact([]string{found.Start.StatedZone, found.End.StatedZone}), ","))
	case t.Choice.TZ.By != "" && t.Choice.TZ.Value != "UTC":
		*start, *end = "", ""
	case t.Choice.TZ.By != "" || *end == "":
		t.Choice.TZ, *start, *end = byData("UTC"), "", ""
	default:
		t.Choice.TZ = guess(strings.Join(slices.Compact([]string{*start, *end}), ","), "the times may be in UTC and not in that column's zone")
	}
	return nil
}

// These values stand in a choice for ids that no setting can name.
const (
	rowidID  = "(rowid)"
	keyID    = "(primary key) " // followed by the column's name; the column stays a field
	digestID = "(digest of %d columns)"
)

func (c *chooser) chooseID(t *candidate, found ingest.Inference) error {
	times := slices.Concat(found.Start.Columns, found.End.Columns)
	primary := slices.IndexFunc(t.Columns, func(c table.Column) bool { return c.Primary && !slices.Contains(times, c.Name) })
	own, names := fmt.Sprintf(digestID, len(t.Columns)), found.ID.Columns
	switch {
	case names != nil:
		own = nameOf(found.ID)
	case t.RowID != nil:
		own = rowidID
	case primary >= 0 && c.Settings.ID != ingest.None:
		own = keyID + t.Columns[primary].Name
	}
	id := recall(c.Settings.ID, c.before.ID)
	switch {
	case id.By == "":
		id = byData(own)
	case c.Settings.ID == ingest.None && strings.HasPrefix(c.before.ID.Value, "(digest"):
		id.Value = c.before.ID.Value
	case id.By == shardstore.BySetting:
		id.Value = own
	}
	t.Choice.ID = id

	key, isKey := strings.CutPrefix(id.Value, keyID)
	_, notDigest := fmt.Sscanf(id.Value, digestID, &t.DigestColumns)
	switch {
	case notDigest == nil:
		t.DigestColumns = min(t.DigestColumns, len(t.Columns))
	case id.Value == rowidID && t.RowID != nil:
		t.ID = t.RowID
	case isKey && t.Column(key) != nil:
		t.ID = t.Column(key)
	case t.has(id.Value):
		if names = []string{id.Value}; t.Column(id.Value) == nil {
			names = strings.Split(id.Value, "+")
		}
		t.ID = new(t.joinColumns(names, slices.Repeat([]ingest.Joint{{Before: "+"}}, len(names))))
		t.Consumed = append(t.Consumed, t.ID.Name)
	default:
		return t.missingColumn("id", id.Value)
	}
	return nil
}

// ranges returns the range columns that may be the records' intervals. It leaves out those in
// which extensions keep the lifetime of a row version.
func (t *candidate) ranges() (names []string) {
	for _, c := range t.Columns {
		if c.Range.Name != "" && !inList(strings.ToLower(c.Name), "sys_period system_period system_time") {
			names = append(names, c.Name)
		}
	}
	return names
}

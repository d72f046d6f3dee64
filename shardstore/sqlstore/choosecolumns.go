package sqlstore

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

func (c *chooser) options() ingest.Options {
	return ingest.Options{Start: c.settings.Start, End: c.settings.End, ID: c.settings.ID, TZ: c.settings.TZ}
}

func (t *candidate) infer(opts ingest.Options) (ingest.Inference, error) {
	found, err := ingest.Infer(columnNames(t.columns), t.sample, opts)
	if err != nil {
		err = refuse("in table %q, %s", t.name, inSettings(err))
	}
	return found, err
}

// nameOf returns columns as a setting names them.
func nameOf(s ingest.Source) string {
	if s.Columns == nil {
		return ingest.None
	}
	return strings.Join(s.Columns, "+")
}

// has reports whether the table has the column, or the joined columns, of that name.
func (t *candidate) has(name string) bool {
	return name == ingest.None || t.column(name) != nil ||
		!slices.ContainsFunc(strings.Split(name, "+"), func(part string) bool { return t.column(part) == nil })
}

func (t *candidate) refuseLoss(key, name string) error {
	return refuse("table %q has been served with %q as its %s, which is gone or may no longer be read, and the columns are %s: "+
		"restore it, or name another with sql.%[3]s", t.name, name, key, listNames(columnNames(t.columns)))
}

// chooseColumns settles the start, the end, their zones and the id.
func (c *chooser) chooseColumns(t *candidate) (found ingest.Inference, err error) {
	opts := c.options()
	found, fault := t.infer(opts)
	// decide settles a column, and infers the rest again if that isn't the one that was found.
	decide := func(q question, option *string, source *ingest.Source) (chosen, error) {
		answer, _ := c.settle(q)
		switch {
		case answer.By == "":
			return answer, fault
		case answer.By == shardstore.BySetting:
		case !t.has(answer.Value):
			return answer, t.refuseLoss(q.key, answer.Value)
		case answer.Value != nameOf(*source) || fault != nil && q.own.By == "":
			*option = answer.Value
			found, fault = t.infer(opts)
		}
		return answer, nil
	}
	applicable := func(part chosen) chosen {
		if t.has(part.Value) {
			return part
		}
		return chosen{}
	}

	start := question{key: "start", known: recall(opts.Start, c.before.Start), own: t.ownStart(found)}
	start.of = func(sibling choice) chosen { return applicable(sibling.Start) }
	if ranges := t.ranges(); len(ranges) > 1 && start.own.By == "" && start.known.By == "" {
		fault = refuse("in table %q, the ranges %s fit equally well as the interval: name one with sql.start", t.name, listNames(ranges))
	}
	if t.choice.Start, err = decide(start, &opts.Start, &found.Start); err != nil {
		return found, err
	} else if found.Start.Columns == nil {
		return found, fault
	}
	if t.choice.Start.Value = nameOf(found.Start); t.choice.Start.Value != c.before.Start.Value {
		c.before = choice{ID: c.before.ID}
	}

	end := question{key: "end", known: recall(opts.End, c.before.End), own: t.ownEnd(found, fault)}
	end.of = func(sibling choice) chosen {
		if sibling.Start.Value != t.choice.Start.Value {
			return chosen{}
		}
		return applicable(sibling.End)
	}
	if t.choice.End, err = decide(end, &opts.End, &found.End); err != nil {
		return found, err
	} else if fault != nil {
		return found, fault
	}
	if t.choice.End.Value = nameOf(found.End); t.choice.End.Value != c.before.End.Value {
		c.before.EndUnit = chosen{}
	}
	if err := c.chooseZones(t, &found); err != nil {
		return found, err
	}
	return found, c.chooseID(t, found)
}

// ownStart returns the start that the table shows by itself.
func (t *candidate) ownStart(found ingest.Inference) chosen {
	name, ranges := nameOf(found.Start), t.ranges()
	others := slices.DeleteFunc(slices.Clone(found.Starts), func(other string) bool { return other == name || slices.Contains(found.Start.Columns, other) })
	switch plain := found.Start.Columns != nil && !found.Start.Weak; {
	case plain && len(ranges) > 0 && !slices.Contains(ranges, name):
		return guess(name, "the range %s may be the interval", listNames(ranges))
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
	case len(others) > 0:
		return guess(name, "%s may be the start too", listNames(others))
	}
	return byData(name)
}

// ownEnd returns the end that the table shows by itself, once its start is settled.
func (t *candidate) ownEnd(found ingest.Inference, fault error) chosen {
	start, name := nameOf(found.Start), nameOf(found.End)
	others := slices.DeleteFunc(slices.Clone(found.Ends), func(other string) bool { return other == start })
	switch c := t.column(start); {
	case c != nil && c.rangeType.name != "":
		return byData(start)
	case fault != nil:
		return chosen{}
	case found.End.Weak:
		return guess(name, "that column is empty, which leaves every record open-ended")
	case found.End.Columns == nil && len(others) > 0:
		return guess(name, "%s may be the end", listNames(others))
	}
	return byData(name)
}

// chooseZones settles which columns, if any, hold the zones of the start and the end.
func (c *chooser) chooseZones(t *candidate, found *ingest.Inference) error {
	start, end := &found.Start.Zone, &found.End.Zone
	switch t.choice.TZ = recall(c.settings.TZ, c.before.TZ); {
	case t.choice.TZ.By == shardstore.BySetting:
	case t.choice.TZ.By == shardstore.ByGuess:
		var two bool
		if *start, *end, two = strings.Cut(t.choice.TZ.Value, ","); !two {
			*end = *start
		}
		if *start != "" && t.column(*start) == nil || t.column(*end) == nil {
			return t.refuseLoss("tz", t.choice.TZ.Value)
		}
	case t.choice.TZ.By != "" || *end == "":
		t.choice.TZ, *start, *end = byData("UTC"), "", ""
	default:
		t.choice.TZ = guess(strings.Join(slices.Compact([]string{*start, *end}), ","), "the times may be in UTC and not in that column's zone")
	}
	return nil
}

// zone returns the zone of the times that state none, and have no column for it.
func (c *chooser) zone() timetext.Zone {
	zone, _ := timetext.LoadZone(c.settings.TZ) // if it is none, it has named a column
	return zone
}

// How a choice names the ids that no setting could.
const (
	rowidID  = "(rowid)"
	keyID    = "(primary key) " // and its column, which stays a field
	digestID = "(digest of %d columns)"
)

func (c *chooser) chooseID(t *candidate, found ingest.Inference) error {
	times := slices.Concat(found.Start.Columns, found.End.Columns)
	primary := slices.IndexFunc(t.columns, func(c column) bool { return c.primary && !slices.Contains(times, c.name) })
	own, names := fmt.Sprintf(digestID, len(t.columns)), found.ID.Columns
	switch {
	case names != nil:
		own = nameOf(found.ID)
	case t.rowid != nil:
		own = rowidID
	case primary >= 0 && c.settings.ID != ingest.None:
		own = keyID + t.columns[primary].name
	}
	id := recall(c.settings.ID, c.before.ID)
	switch {
	case id.By == "":
		id = byData(own)
	case c.settings.ID == ingest.None && strings.HasPrefix(c.before.ID.Value, "(digest"):
		id.Value = c.before.ID.Value
	case id.By == shardstore.BySetting:
		id.Value = own
	}
	t.choice.ID = id

	key, isKey := strings.CutPrefix(id.Value, keyID)
	_, notDigest := fmt.Sscanf(id.Value, digestID, &t.digested)
	switch {
	case notDigest == nil:
		t.digested = min(t.digested, len(t.columns))
	case id.Value == rowidID && t.rowid != nil:
		t.id = t.rowid
	case isKey && t.column(key) != nil:
		t.id = t.column(key)
	case t.has(id.Value):
		if names = []string{id.Value}; t.column(id.Value) == nil {
			names = strings.Split(id.Value, "+")
		}
		t.id = new(t.join(names, "+"))
		t.consumed = append(t.consumed, t.id.name)
	default:
		return t.refuseLoss("id", id.Value)
	}
	return nil
}

// ranges returns the columns that may be the records' intervals. Those in which
// extensions keep the lifetime of a row's version aren't.
func (t *candidate) ranges() (names []string) {
	for _, c := range t.columns {
		if c.rangeType.name != "" && !among(strings.ToLower(c.name), "sys_period system_period system_time") {
			names = append(names, c.name)
		}
	}
	return names
}

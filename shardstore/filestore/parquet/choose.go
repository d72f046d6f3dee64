package parquet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

type sample = [][]shardstore.Field

// choose returns how the file's rows become records. Each part of the choice comes from the settings,
// or else from the memory, or else from the first rows as in an import. Where those leave several
// starts or ends, the dataset's other stores decide.
func (c *cursor) choose(f *columns.Footer) (*shape, error) {
	settings, names := c.kind.settings, make([]shardstore.Field, len(f.Fields))
	for i, field := range f.Fields {
		names[i].Name = field.Name
		// An import takes the members of these two for columns, and refuses such a name.
		if field.Type == expr.JSON && (field.Name == "fields" || field.Name == "properties") || !utf8.ValidString(field.Name) {
			return nil, shardstore.ErrOtherKind
		}
	}
	var before shardstore.Choice
	if c.memory != nil {
		before, _ = c.memory.Recall()
	}
	if tabular.HasDuplicates(names) || settings.TimeUnit == descriptor.Julian || settings.Duration+settings.Layout != "" {
		return nil, shardstore.ErrOtherKind
	} else if f.Rows == 0 {
		return &shape{Start: -1, End: -1, ID: -1, choice: &before}, nil
	}
	choice := shardstore.Choice{Start: recall(settings.Start, before.Start), ID: recall(settings.ID, before.ID)}
	if settings.Start != "" && settings.Start != before.Start.Value {
		before = shardstore.Choice{}
	}
	choice.End = recall(settings.End, before.End)
	m, err := c.detect(f, &choice)
	if m.Start < 0 && !m.Composite && c.memory != nil && errors.Is(err, shardstore.ErrDamaged) && askSiblings(c.memory.Siblings(), &choice, f) {
		m, err = c.detect(f, &choice)
	}
	nested := slices.ContainsFunc(f.Fields, func(field columns.Field) bool { return field.Type == expr.JSON })
	if m.Composite || m.Start < 0 && nested && errors.Is(err, shardstore.ErrDamaged) || m.Start >= 0 && !readsByColumns(f, &m, settings.TZ) {
		return nil, shardstore.ErrOtherKind
	} else if err != nil {
		return nil, err
	}

	s := &shape{Start: m.Start, End: m.End, ID: m.ID, choice: &choice}
	name := func(part *shardstore.Chosen, field int) {
		if part.Value, part.By = ingest.None, cmp.Or(part.By, shardstore.ByData); field >= 0 {
			part.Value = f.Fields[field].Name
		}
	}
	name(&choice.Start, m.Start)
	name(&choice.End, m.End)
	name(&choice.ID, m.ID)
	s.Starts, choice.TimeUnit = chooseClock(&f.Fields[m.Start], &m.Starts, recall(settings.TimeUnit, before.TimeUnit))
	if m.End >= 0 {
		s.Ends, choice.EndUnit = chooseClock(&f.Fields[m.End], &m.Ends, recall(settings.TimeUnit, before.EndUnit))
	}
	if choice.TZ = recall(settings.TZ, shardstore.Chosen{}); choice.TimeUnit.By != "" {
		choice.Epoch = recall(settings.Epoch, shardstore.Chosen{})
	}
	return s, nil
}

// recall returns the setting, or else what was chosen before, unless that is to be chosen again.
func recall(setting string, before shardstore.Chosen) shardstore.Chosen {
	switch {
	case setting != "":
		return shardstore.Chosen{Value: setting, By: shardstore.BySetting}
	case before.By == shardstore.BySetting || before.By == shardstore.ByGuess:
		return shardstore.Chosen{}
	}
	return before
}

// askSiblings fills in the start and the end on which the other stores agree, and reports whether it did.
func askSiblings(siblings []shardstore.Choice, choice *shardstore.Choice, f *columns.Footer) (changed bool) {
	agree := func(own *shardstore.Chosen, of func(*shardstore.Choice) shardstore.Chosen) {
		var values []string
		for i := range siblings {
			vote := of(&siblings[i])
			has := slices.ContainsFunc(f.Fields, func(field columns.Field) bool { return field.Name == vote.Value })
			if vote.By == shardstore.ByData && (has || vote.Value == ingest.None) && (choice.Start.By == "" || siblings[i].Start.Value == choice.Start.Value) {
				values = append(values, vote.Value)
			}
		}
		if own.By == "" && values != nil && slices.Min(values) == slices.Max(values) {
			*own, changed = shardstore.Chosen{Value: values[0], By: shardstore.BySiblings}, true
		}
	}
	agree(&choice.Start, func(c *shardstore.Choice) shardstore.Chosen { return c.Start })
	agree(&choice.End, func(c *shardstore.Choice) shardstore.Chosen { return c.End })
	return changed
}

// detect finds the columns that the choice leaves open.
func (c *cursor) detect(f *columns.Footer, choice *shardstore.Choice) (m ingest.Mapping, err error) {
	s := &c.kind.settings
	opts := ingest.Options{Start: choice.Start.Value, End: choice.End.Value, ID: choice.ID.Value, TZ: s.TZ, DateOrder: s.DateOrder, TimeUnit: s.TimeUnit, Epoch: s.Epoch}
	if c.remote && !c.in.holds(columns.Range{To: c.file.Size}) {
		if m, ok := detectByBounds(f, opts); ok && !c.mayNameZones(f, &m) {
			return m, nil
		}
	}
	rows, err := c.firstRows(f, func(*columns.Field) bool { return true })
	if err != nil {
		return ingest.Mapping{Start: -1}, err
	}
	if m, err = ingest.Map(rows, opts); err == nil {
		if s.ID == "" && !m.Composite && repeatsKey(rows, m.Start, m.ID) {
			choice.ID.By, choice.ID.Doubt = shardstore.ByGuess, "rows share it and their start, so it gets the suffix #2, #3 and so on (with none, it is a field)"
		}
		return m, nil
	}
	text := descriptor.WithSettingNames(err)
	if choice.Start.By == shardstore.ByData {
		text += "; the file has been served with " + choice.String() + ", which stays until dataset.yaml says otherwise"
	}
	return m, classed.Errorf(shardstore.ErrDamaged, "%s", text)
}

// repeatsKey reports whether two rows have one start and id. The id is then more likely that of a
// sensor or a customer, and a suffix would split its groups.
func repeatsKey(rows sample, start, id int) bool {
	seen := map[[2]string]bool{}
	return id >= 0 && start >= 0 && slices.ContainsFunc(rows, func(row []shardstore.Field) bool {
		key := [2]string{row[start].Value, row[id].Value}
		repeated := seen[key]
		seen[key] = key[1] != "" && key[1] != "null"
		return repeated
	})
}

// mayNameZones reports whether a column may give the zone of times that have none. Its bounds can't
// rule that out, so it reads the first rows of the columns that are named like one.
func (c *cursor) mayNameZones(f *columns.Footer, m *ingest.Mapping) bool {
	isWall := func(i int) bool { return i >= 0 && f.Fields[i].Form == columns.Times && !f.Fields[i].Zoned }
	if c.kind.settings.TZ != "" || !isWall(m.Start) && !isWall(m.End) {
		return false
	}
	rows, err := c.firstRows(f, func(field *columns.Field) bool { return field.Type == expr.Text && colname.Parse(field.Name).IsZone })
	return err != nil || slices.ContainsFunc(slices.Concat(rows...), func(cell shardstore.Field) bool { return timetext.IsZone(strings.TrimSpace(cell.Value)) })
}

// firstRows returns the wanted cells of the rows from which an import chooses.
func (c *cursor) firstRows(f *columns.Footer, wanted func(*columns.Field) bool) (rows sample, _ error) {
	const firstBytes = 1 << 20 // of a column, which mostly hold its first page
	var fields []int
	for i := range f.Fields {
		if wanted(&f.Fields[i]) {
			fields = append(fields, i)
		}
	}
	for _, p := range f.Parts {
		if p.To = min(p.To, ingest.SampleRows-len(rows)); p.To == 0 || fields == nil {
			break
		}
		var ranges []columns.Range
		for _, i := range fields {
			ranges = f.AppendRanges(ranges, i, p)
		}
		for i := range ranges {
			ranges[i].To = min(ranges[i].To, ranges[i].From+min(firstBytes, prefetchBytes/int64(len(ranges))))
		}
		if err := errors.Join(c.in.fetch(ranges), c.meter.Add(p.To*len(fields)*2*tabular.CellBytes)); err != nil {
			return nil, err
		}
		cells := make([]shardstore.Field, p.To*len(fields))
		for i, field := range fields {
			column, err := f.Read(c.ctx, &c.in, field, p)
			if err != nil {
				return nil, c.in.causeOf(err)
			}
			for row := range p.To {
				cells[row*len(fields)+i] = fieldOf(column, row, &c.arena)
			}
		}
		rows = slices.AppendSeq(rows, slices.Chunk(cells, len(fields)))
	}
	return rows, nil
}

// detectByBounds spares a remote file's data: it takes the bounds in the footer for the first rows.
// Those tell little of text, so it fails if times in a column of text would change the result.
func detectByBounds(f *columns.Footer, opts ingest.Options) (m ingest.Mapping, ok bool) {
	const anyTime = "2001-02-03T04:05:06Z"
	var arena columns.Arena
	var stated, withTimes [2][]shardstore.Field
	for i, field := range f.Fields {
		b := f.Bounds(i, f.Parts[0])
		for row := range 2 {
			cell := shardstore.Field{Name: field.Name, Value: "null", Type: shardstore.JSON}
			other := shardstore.Field{Name: field.Name, Value: anyTime}
			switch {
			case b.Nulls == int64(f.Parts[0].Rows()) && b.Nulls >= min(f.Rows, ingest.SampleRows):
				other = cell
			case b.Values != nil:
				cell = fieldOf(b.Values, row, &arena)
			case field.Type == expr.Time && field.Zoned:
				cell = other
			case field.Type == expr.Time:
				cell.Value, cell.Type = strings.TrimSuffix(anyTime, "Z"), shardstore.Text
			}
			if field.Type == expr.Time || field.Form != columns.Cells && b.Values != nil {
				other = cell
			}
			stated[row], withTimes[row] = append(stated[row], cell), append(withTimes[row], other)
		}
	}
	m, err := ingest.Map(stated[:], opts)
	other, otherErr := ingest.Map(withTimes[:], opts)
	if err != nil || otherErr != nil || m.Composite || other.Composite || m.Start != other.Start || m.End != other.End {
		return m, false
	}
	// Neither a unit nor a column of zones may depend on which bound is the usual value.
	for row := range 2 {
		if other, err = ingest.Map(stated[row:row+1], opts); err != nil || other.Composite || other.Starts.Unit != m.Starts.Unit || other.Ends.Unit != m.Ends.Unit {
			return m, false
		}
	}
	return m, !m.Starts.Doubtful() && readsByColumns(f, &m, opts.TZ)
}

// readsByColumns reports whether each row's key and end follow from its own words in three columns.
// Text may need other rows to be read, and so does a wall clock in the hour that occurs twice.
func readsByColumns(f *columns.Footer, m *ingest.Mapping, zone string) bool {
	isTime := func(i int, values *timetext.Column) bool {
		field := &f.Fields[i]
		return field.Name != "id" && (field.Form == columns.Times && (field.Zoned || zone == "" || zone == "UTC") ||
			field.Form == columns.Integers && field.Scale == 0 && values.Unit != 0)
	}
	isEmpty := func(i int) bool {
		return !slices.ContainsFunc(f.Parts, func(p columns.Part) bool { return f.Bounds(i, p).Nulls != int64(p.Rows()) })
	}
	return isTime(m.Start, &m.Starts) && (m.End < 0 || m.End != m.Start && (isTime(m.End, &m.Ends) || isEmpty(m.End))) &&
		(m.ID < 0 || m.ID != m.Start && m.ID != m.End && f.Fields[m.ID].Type != expr.JSON)
}

// chooseClock returns how to read a column of times, and for numbers the unit to show.
func chooseClock(field *columns.Field, values *timetext.Column, unit shardstore.Chosen) (clock, shardstore.Chosen) {
	if field.Form != columns.Integers || values.Unit == 0 {
		return clock{Unit: cmp.Or(field.Unit, timetext.Microseconds)}, shardstore.Chosen{}
	}
	if timetext.UnitOf(unit.Value) == 0 {
		unit = shardstore.Chosen{Value: unitNames[values.Unit], By: shardstore.ByData}
		if values.Doubtful() {
			unit.By, unit.Doubt = shardstore.ByGuess, fmt.Sprintf("the size of the numbers in %q doesn't show their unit", field.Name)
		}
	}
	return clock{Unit: timetext.UnitOf(unit.Value), Epoch: values.Epoch, Strict: values.Strict()}, unit
}

package expr

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
)

// Table is a dataset as one table. Its columns are id, start and end, and then the fields.
type Table struct {
	Columns []*Column

	bySQLName map[string]*Column // by each folded name and alias
	byField   map[string]*Column // the fields, by each stored and declared name
	byFolded  map[string]*Column // the same with folded names
}

// Declarations are the fields that dataset.yaml declares, by name. Under id, start and end, a
// declaration with nothing but aliases gives other names for those parts of a record.
type Declarations map[string]Declaration

// Check returns an error if the declarations contradict themselves.
func (ds Declarations) Check() error {
	owner := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(ds)) {
		d := ds[name]
		switch dates := d.DateOrder != "" || d.TZ != (Zone{}); {
		case d.Decimal != "" && d.Decimal != "." && d.Decimal != ",":
			return fmt.Errorf(`field %q: decimal is %.20q, and must be "." or ","`, name, d.Decimal)
		case d.DateOrder != "" && d.DateOrder != "dmy" && d.DateOrder != "mdy":
			return fmt.Errorf("field %q: date_order is %.20q, and must be dmy or mdy", name, d.DateOrder)
		case d.Decimal != "" && (dates || d.Type != Untyped && !d.Type.Numeric()):
			return fmt.Errorf("field %q: decimal applies only to the types integer, number and float", name)
		case dates && d.Type != Untyped && d.Type != Time:
			return fmt.Errorf("field %q: date_order and tz apply only to the type time", name)
		}
		for _, alias := range append([]string{name}, d.Aliases...) {
			if other, taken := owner[alias]; taken && other != name {
				return fmt.Errorf("the fields %q and %q both have the name %q", other, name, alias)
			}
			owner[alias] = name
		}
	}
	return nil
}

func (d *Declaration) onlyAliases() bool {
	return d.Type == Untyped && d.Decimal == "" && d.DateOrder == "" && d.TZ == Zone{}
}

// Resolve returns the table of a dataset, from the merged schema of its shards.
func Resolve(s *Schema, declared Declarations) *Table {
	t := &Table{bySQLName: map[string]*Column{}, byField: map[string]*Column{}, byFolded: map[string]*Column{}}
	declared = maps.Clone(declared)
	var partNames [3][]string
	for i, name := range [...]string{"id", "start", "end"} {
		c := &Column{Name: name, Part: ID + Part(i), Format: Format{Type: Time}, Source: FromRecord}
		t.Columns, t.bySQLName[name] = append(t.Columns, c), c
		partNames[i] = [...][]string{s.Names.ID, s.Names.Start, s.Names.End}[i]
		if d, ok := declared[name]; ok && d.onlyAliases() {
			t.addAliases(c, d.Aliases)
			delete(declared, name)
		}
	}
	t.Columns[0].Type = Text

	groups := t.group(s, declared)
	// A source's time column is also a field, but only in the shards where reading it cut digits. So
	// its name must mean the time, which all records have.
	for _, g := range groups {
		for i := 1; i < len(partNames); i++ {
			if _, own := declared[g.Name]; !own && slices.Contains(partNames[i], g.Name) {
				t.addAliases(t.Columns[i], []string{g.Name})
			}
		}
	}
	for _, g := range groups { // those whose name is free come first, so that no made-up name takes it
		if t.bySQLName[fold(g.Name)] == nil && g.Name != "" {
			t.bySQLName[fold(g.Name)] = g.Column
		}
	}
	for _, g := range groups {
		g.resolve(&g.profile, &g.declaration)
		if t.bySQLName[fold(g.Name)] != g.Column {
			g.Name = t.freeName(g.Name)
			t.bySQLName[fold(g.Name)] = g.Column
		}
		t.Columns = append(t.Columns, g.Column)
	}
	for _, g := range groups {
		t.addAliases(g.Column, g.declaration.Aliases)
	}
	for i, names := range partNames {
		t.addAliases(t.Columns[i], names)
	}
	return t
}

// fieldGroup is the stored names that make one field.
type fieldGroup struct {
	*Column
	profile     Profile
	declaration Declaration
}

// group returns the fields in order of first appearance, followed by the declared ones that no
// shard has. It fills byField and byFolded.
func (t *Table) group(s *Schema, declared Declarations) (groups []*fieldGroup) {
	byColumn := map[*Column]*fieldGroup{}
	add := func(name string, d Declaration) *fieldGroup {
		g := &fieldGroup{Column: &Column{Name: name}, declaration: d}
		byColumn[g.Column] = g
		for _, name := range append([]string{name}, d.Aliases...) {
			if t.byField[name] = g.Column; t.byFolded[fold(name)] == nil {
				t.byFolded[fold(name)] = g.Column
			}
		}
		return g
	}
	var unused []*fieldGroup
	for _, name := range slices.Sorted(maps.Keys(declared)) {
		unused = append(unused, add(name, declared[name]))
	}
	for i := range s.Fields {
		p := &s.Fields[i]
		c := t.byField[p.Name]
		if c == nil && !p.traits().has(Twin) {
			c = t.byFolded[fold(p.Name)]
		}
		g := byColumn[c]
		if g == nil {
			g = add(p.Name, Declaration{})
		}
		if g.Stored == nil {
			groups = append(groups, g)
		}
		g.Stored, t.byField[p.Name] = append(g.Stored, p.Name), g.Column
		g.profile.Merge(p)
	}
	for _, g := range unused {
		if g.Stored == nil {
			groups = append(groups, g)
		}
		// A store that isn't profiled yet may have any of the names, and they count in this order.
		g.Stored = union(union([]string{g.Name}, g.declaration.Aliases), g.Stored)
	}
	return groups
}

// freeName returns a name for a field whose own name is taken. As in CSV, a field named like a
// part of the record gets the prefix "fields.".
func (t *Table) freeName(name string) string {
	if taken := t.bySQLName[fold(name)]; taken == nil || taken.Part != Field {
		name = "fields." + name
	}
	free := name
	for n := 2; t.bySQLName[fold(free)] != nil; n++ {
		free = name + "_" + strconv.Itoa(n)
	}
	return free
}

// addAliases gives c those of the names that no column has yet.
func (t *Table) addAliases(c *Column, names []string) {
	for _, name := range names {
		if t.bySQLName[fold(name)] == nil && name != "" {
			c.Aliases, t.bySQLName[fold(name)] = append(c.Aliases, name), c
		}
	}
}

// Column returns the column that SQL means by a name, or nil.
func (t *Table) Column(name string) *Column { return t.bySQLName[fold(name)] }

// Field returns the field with a stored or declared name, or else with one that differs only in
// letter case. It returns nil if there is none.
func (t *Table) Field(name string) *Column {
	if c := t.byField[name]; c != nil {
		return c
	}
	return t.byFolded[fold(name)]
}

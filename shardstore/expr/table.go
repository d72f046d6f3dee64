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
	// Ambiguous has the names, in lower case, that mean different columns in different sources. No
	// column has such a name, and its error says why.
	Ambiguous map[string]error
	// IntegerIDs is set if the sources had integers as ids. SQL reads the id as one under their names for it.
	IntegerIDs bool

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
	t := &Table{Ambiguous: map[string]error{}, bySQLName: map[string]*Column{}, byField: map[string]*Column{}, byFolded: map[string]*Column{}}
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
	t.Columns[0].Type, t.IntegerIDs = Text, s.Names.IDTypes == 1<<Integer

	groups := t.group(s, declared)
	t.addSourceNames(partNames, declared)
	for _, g := range groups { // those whose name is free come first, so that no made-up name takes it
		if t.isFree(g.Name) {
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
	return t
}

// addSourceNames gives the id, the start and the end the names that they had in the sources, unless
// a declaration has taken the name or it is ambiguous.
//
// A source keeps its time column as a field too, in the records where reading it cut digits. So a
// field with a time's name is no other column, provided that all sources agree on that name.
func (t *Table) addSourceNames(names [3][]string, declared Declarations) {
	taken := map[string]bool{}
	for name, d := range declared {
		for _, name := range append([]string{name}, d.Aliases...) {
			taken[fold(name)] = true
		}
	}
	for i, own := range names {
		for _, name := range own {
			if taken[fold(name)] || !t.isFree(name) {
				continue
			}
			same := func(other string) bool { return fold(other) == fold(name) }
			differs := func(other string) bool { return !same(other) }
			c := t.Columns[i]
			switch {
			case t.Field(name) != nil && (c.Part == ID || slices.ContainsFunc(own, differs)):
				t.Ambiguous[fold(name)] = fmt.Errorf("the name %[1]q is the %[2]s in some sources and a field in others: write %[2]s or `fields.%[1]s`, "+
					"or settle it in dataset.yaml, with fields: {%[2]s: {aliases: [%[1]q]}} or fields: {%[1]q: {}}", name, c.Name)
			case c.Part == Start && slices.ContainsFunc(names[2], same) && slices.ContainsFunc(slices.Concat(own, names[2]), differs):
				t.Ambiguous[fold(name)] = fmt.Errorf("the name %[1]q is the start in some sources and the end in others: write start or end, "+
					"or settle it in dataset.yaml, as with fields: {start: {aliases: [%[1]q]}}", name)
			default:
				t.addAliases(c, []string{name})
			}
		}
	}
}

func (t *Table) isFree(name string) bool {
	return name != "" && t.bySQLName[fold(name)] == nil && t.Ambiguous[fold(name)] == nil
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
		if t.isFree(name) {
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

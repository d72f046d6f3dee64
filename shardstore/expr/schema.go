package expr

import (
	"slices"
	"strconv"
	"strings"
)

// Schema summarises the records of a shard, or of several.
type Schema struct {
	// Fields has a profile for each stored name, in order of first appearance.
	Fields []Profile `json:"fields,omitempty"`
	// Names are those that the sources had for the id, the start and the end.
	Names Names `json:"names,omitzero"`

	index map[string]int // of Fields; built on the first lookup
}

// Names lists the sources' names for the id, the start and the end. A source that has no one column
// for a time lists "start" or "end", which shows that the other names aren't those of all sources.
type Names struct {
	ID    []string `json:"id,omitempty"`
	Start []string `json:"start,omitempty"`
	End   []string `json:"end,omitempty"`
	// IDTypes has Integer if a source with one of the names in ID holds only integers there, and Text
	// if one holds anything else.
	IDTypes TypeSet `json:"id_types,omitzero"`
}

// Merge adds the names of o.
func (n *Names) Merge(o Names) {
	n.ID, n.Start, n.End = union(n.ID, o.ID), union(n.Start, o.Start), union(n.End, o.End)
	n.IDTypes |= o.IDTypes
}

// NoteID adds the type of one of the sources' ids to IDTypes.
func (n *Names) NoteID(id string) {
	if n.IDTypes.Has(Text) {
		return
	}
	digits, rest := cutDigits(strings.TrimPrefix(id, "-"))
	integer := digits != "" && rest == "" && (digits[0] != '0' || id == "0")
	if integer && len(digits) > 18 { // it may not fit
		_, err := strconv.ParseInt(id, 10, 64)
		integer = err == nil
	}
	if integer {
		n.IDTypes |= 1 << Integer
	} else {
		n.IDTypes |= 1 << Text
	}
}

func union(names, more []string) []string {
	for _, name := range more {
		if !slices.Contains(names, name) {
			names = append(slices.Clip(names), name)
		}
	}
	return names
}

// Field returns the profile of a stored name, which it adds if need be. The pointer is valid
// until another name is added.
func (s *Schema) Field(name string) *Profile {
	if s.index == nil {
		s.index = make(map[string]int, len(s.Fields))
		for i := range s.Fields {
			s.index[s.Fields[i].Name] = i
		}
	}
	i, known := s.index[name]
	if !known {
		i, name = len(s.Fields), strings.Clone(name)
		s.Fields, s.index[name] = append(s.Fields, Profile{Name: name}), i
	}
	return &s.Fields[i]
}

// Merge adds all that o knows, and doesn't change o.
func (s *Schema) Merge(o *Schema) {
	for i := range o.Fields {
		s.Field(o.Fields[i].Name).Merge(&o.Fields[i])
	}
	s.Names.Merge(o.Names)
}

// MarkTwins is called with names that occur together, in one record or one table. It marks those
// that differ only in letter case, and reports whether that changed s.
func (s *Schema) MarkTwins(names []string) (changed bool) {
	first := make(map[string]string, len(names))
	for _, name := range names {
		twin, seen := first[fold(name)]
		if !seen {
			first[fold(name)] = name
			continue
		}
		for _, name := range [...]string{twin, name} {
			p := s.Field(name)
			changed, p.Values = changed || !p.traits().has(Twin), p.Values|Twin
		}
	}
	return changed
}

// fold maps names that differ only in letter case to one key, as MySQL does for columns.
func fold(name string) string { return strings.ToLower(name) }

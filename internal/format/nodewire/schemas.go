package nodewire

import (
	"encoding/json"
	"fmt"

	"github.com/timesplice/timesplice/shardstore/expr"
)

// Schemas has the schemas of a roster's pieces. Most pieces agree on most fields, so each distinct
// profile and each distinct schema is listed once.
type Schemas struct {
	// Profiles are decoded one by one, so that an unknown profile from a newer release doesn't affect the others.
	Profiles []json.RawMessage `json:"profiles"`
	Distinct []Schema          `json:"distinct"`
	// OfPieces has an index into Distinct for each piece, or -1 if its schema isn't known.
	OfPieces []int `json:"of_pieces"`
}

// Schema is an [expr.Schema] whose fields are indexes into [Schemas.Profiles].
type Schema struct {
	Fields []int      `json:"fields,omitempty"`
	Names  expr.Names `json:"names,omitzero"`
}

// EncodeSchemas returns the message for the pieces' schemas, of which some may be nil.
func EncodeSchemas(schemas []*expr.Schema) *Schemas {
	s := &Schemas{OfPieces: make([]int, len(schemas))}
	profiles, distinct := map[expr.Profile]int{}, map[string]int{}
	for i, schema := range schemas {
		if s.OfPieces[i] = -1; schema == nil {
			continue
		}
		own := Schema{Names: schema.Names}
		for _, p := range schema.Fields {
			if _, listed := profiles[p]; !listed {
				text, _ := json.Marshal(p) // it has only a name and numbers
				profiles[p], s.Profiles = len(s.Profiles), append(s.Profiles, text)
			}
			own.Fields = append(own.Fields, profiles[p])
		}
		key := fmt.Sprintf("%d %q", own.Fields, own.Names)
		if _, listed := distinct[key]; !listed {
			distinct[key], s.Distinct = len(s.Distinct), append(s.Distinct, own)
		}
		s.OfPieces[i] = distinct[key]
	}
	return s
}

// Decode is the inverse of [EncodeSchemas], for that many pieces. Equal schemas share one pointer. A schema is
// nil if it is malformed, or has a trait or a type that this release doesn't know.
func (s *Schemas) Decode(pieces int) []*expr.Schema {
	schemas := make([]*expr.Schema, pieces)
	if s == nil || len(s.OfPieces) != pieces {
		return schemas
	}
	profiles := make([]*expr.Profile, len(s.Profiles))
	for i, text := range s.Profiles {
		if p := new(expr.Profile); json.Unmarshal(text, p) == nil && p.Known() {
			profiles[i] = p
		}
	}
	distinct := make([]*expr.Schema, len(s.Distinct))
	for i := range distinct {
		distinct[i] = s.Distinct[i].decode(profiles)
	}
	for i, index := range s.OfPieces {
		schemas[i] = itemAt(distinct, index)
	}
	return schemas
}

func (s *Schema) decode(profiles []*expr.Profile) *expr.Schema {
	schema := &expr.Schema{Names: s.Names}
	for _, index := range s.Fields {
		p := itemAt(profiles, index)
		if p == nil {
			return nil
		}
		schema.Fields = append(schema.Fields, *p)
	}
	return schema
}

// itemAt returns nil if the list has no such index.
func itemAt[T any](list []*T, index int) *T {
	if index < 0 || index >= len(list) {
		return nil
	}
	return list[index]
}

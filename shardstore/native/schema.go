package native

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// profileBytes is the size of a stored profile: four bytes of traits, and four counts of digits.
const profileBytes = 8

// encodeProfiles returns the manifest's member "profiles". It is one string, which costs almost nothing
// to parse at startup. If the traits of any value ever change, the member must be renamed, so that older
// shards are profiled again.
func encodeProfiles(profiles []expr.Profile) string {
	var data []byte
	for _, p := range profiles {
		data = append(binary.BigEndian.AppendUint32(data, uint32(p.Values)), p.Point.Whole, p.Point.Scale, p.Comma.Whole, p.Comma.Scale)
	}
	return hex.EncodeToString(data)
}

// schema decodes profiles. It returns nil unless profiles is what [encodeProfiles] returns for m's
// fields.
func (m *manifest) schema(profiles string) *expr.Schema {
	data, err := hex.DecodeString(profiles)
	if err != nil || len(data) != profileBytes*len(m.Fields) {
		return nil
	}
	s := &expr.Schema{Fields: make([]expr.Profile, len(m.Fields)), Names: m.Names}
	for i, name := range m.Fields {
		b := data[i*profileBytes:]
		s.Fields[i] = expr.Profile{
			Name: name, Values: expr.Traits(binary.BigEndian.Uint32(b)),
			Point: expr.Width{Whole: b[4], Scale: b[5]}, Comma: expr.Width{Whole: b[6], Scale: b[7]},
		}
	}
	return s
}

// Names returns the names that the sources of the records had for the id, the start and the end.
func (s *Shard) Names() expr.Names { return s.database.manifest.Names }

// Schema returns the schema of the shard's records, which must not be changed. If the manifest has
// none, the first call reads all columns, and leaves the result in the shard's [shardstore.Memory].
func (s *Shard) Schema(ctx context.Context) (*expr.Schema, error) {
	if known := s.knownSchema(); known != nil {
		return known, nil
	}
	if _, err := s.Widenings(ctx); err != nil {
		return nil, err
	}
	return s.schema.Load(), nil
}

// learntPrefix returns the prefix of the profiles in the shard's memory. It is the manifest's checksum,
// so profiles of another shard are ignored.
func (m *manifest) learntPrefix() string {
	checksum, _ := m.checksum.MarshalText() // never fails
	return string(checksum) + " "
}

func (s *Shard) knownSchema() *expr.Schema {
	if known := s.schema.Load(); known != nil {
		return known
	}
	m := s.database.manifest
	known := m.schema(m.Profiles)
	if known == nil && s.memory != nil {
		if profiles, ok := strings.CutPrefix(s.memory.Learnt(), m.learntPrefix()); ok {
			known = m.schema(profiles)
		}
	}
	s.schema.CompareAndSwap(nil, known)
	return s.schema.Load()
}

// Widenings returns, in ascending order, the ranges of starts of the blocks that widen the schema of the
// records before them. If the schema is already known, it stops reading after the last such block.
func (s *Shard) Widenings(ctx context.Context) (starts []span.Range, _ error) {
	c, m, known := cursor{ctx: ctx, shard: s, streaming: true}, s.database.manifest, s.knownSchema()
	if err := c.loadIndex(); err != nil {
		return nil, err
	}
	var seen expr.Schema
	for _, name := range m.Fields {
		seen.Field(name)
	}
	mayTwin := new(expr.Schema).MarkTwins(m.Fields)
	occurred := 0 // fields are numbered in order of first appearance
	for i := range c.index.Blocks {
		if known != nil && occurred == len(m.Fields) && slices.Equal(seen.Fields, known.Fields) {
			break
		}
		c.moveTo(i)
		widened, err := c.profile(&seen, mayTwin)
		if err != nil {
			return nil, err
		}
		if n := len(c.layout.Fields); n > 0 && c.layout.Fields[n-1] >= occurred {
			occurred, widened = c.layout.Fields[n-1]+1, true
		}
		if widened {
			starts = append(starts, span.Range{Start: c.summary.First.Start, End: c.summary.LastStart + 1})
		}
	}
	if known == nil {
		profiles := encodeProfiles(seen.Fields)
		if s.schema.CompareAndSwap(nil, m.schema(profiles)) && s.memory != nil {
			s.memory.KeepLearnt(m.learntPrefix() + profiles)
		}
	}
	return starts, nil
}

// profile adds the block to seen, which lists the shard's fields, and reports whether seen has changed.
func (c *cursor) profile(seen *expr.Schema, mayTwin bool) (changed bool, _ error) {
	if err := cmp.Or(c.ctx.Err(), c.loadLayout()); err != nil {
		return false, err
	}
	for place, number := range c.layout.Fields {
		column, err := c.field(place)
		if err != nil {
			return false, err
		}
		before := seen.Fields[number]
		column.Profile(&seen.Fields[number])
		changed = changed || seen.Fields[number] != before
	}
	for i := 0; mayTwin && i < len(c.layout.Shapes); i++ {
		var names []string
		for _, place := range c.layout.Shapes[i] {
			names = append(names, c.names()[c.layout.Fields[place]])
		}
		changed = seen.MarkTwins(names) || changed
	}
	return changed, nil
}

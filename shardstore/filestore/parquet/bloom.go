package parquet

import (
	"strings"

	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// maxProbes is the most constants that are looked for in a Bloom filter. Each costs a read.
const maxProbes = 16

// lacks reports whether a Bloom filter shows that a condition holds for no row of the part. The filter
// isn't worth a round trip, or any read if the column is in the cache.
func (c *cursor) lacks(leaf *expr.Expr) bool {
	if c.remote || leaf.Op != expr.Eq && leaf.Op != expr.In || len(leaf.Values()) > maxProbes {
		return false
	}
	field, exists := c.table.byName[leaf.Field]
	if leaf.Part == expr.ID || leaf.Part == expr.FieldOrID && !exists {
		field, exists = c.ID, isLookup(leaf) && c.hasAllIDs()
	} else if leaf.Part == expr.Start || leaf.Part == expr.End {
		return false
	}
	if !exists || c.mayTruncate(field) || !c.table.HasBloomFilter(field, c.part.Part) || c.part.slots[field].Get() != nil {
		return false
	}
	if c.table.Fields[field].Form == columns.Integers {
		bounds := c.table.Bounds(field, c.part.Part).Values // what holds for them holds for the column
		if bounds == nil {
			return false
		}
		words, ok := setOf(leaf, bounds)
		return ok && c.table.Lacks(&c.in, field, c.part.Part, words, nil)
	}
	var texts []string
	for _, v := range constantsOf(leaf) {
		// Only bytes that aren't UTF-8 have another text, and only a number has several spellings.
		if texts = append(texts, v.Text); leaf.Format.Type > expr.Text || leaf.Format.Padded || v.IsDecimal() || strings.HasPrefix(v.Text, `\x`) {
			return false
		}
	}
	return c.table.Lacks(&c.in, field, c.part.Part, nil, texts)
}

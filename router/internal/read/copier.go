package read

import (
	"context"
	"strings"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
)

// Copier copies the records of a reply, and charges the request for them. A shard's strings
// are parts of whole blocks, which a kept record would keep in memory uncharged.
type Copier struct {
	meter quota.Meter
	text  strings.Builder // the chunk that is being filled
}

// NewCopier returns a copier that charges the account of ctx.
func NewCopier(ctx context.Context) *Copier { return &Copier{meter: quota.NewMeter(ctx)} }

// Keep returns a copy of r that shares only the names of its fields.
func (c *Copier) Keep(r *shardstore.Record) (shardstore.Record, error) {
	const slack = 56 // of the growing slice that the record goes into
	if err := c.meter.Add(RecordBytes(r) + slack); err != nil {
		return shardstore.Record{}, err
	}
	kept := r.Clone()
	kept.ID = c.copyText(kept.ID)
	for i := range kept.Fields {
		kept.Fields[i].Value = c.copyText(kept.Fields[i].Value)
	}
	return kept, nil
}

// Detach returns a copy of r that keeps no block of a shard in memory.
func Detach(r *shardstore.Record) shardstore.Record {
	kept, _ := new(Copier).Keep(r) // without a quota nothing is refused
	return kept
}

func (c *Copier) copyText(s string) string {
	const chunkBytes = 16 << 10
	if len(s) > chunkBytes/8 {
		return strings.Clone(s)
	}
	if size := c.text.Cap(); size-c.text.Len() < len(s) {
		c.text.Reset()
		c.text.Grow(min(2*size+4*len(s), chunkBytes))
	}
	c.text.WriteString(s)
	return c.text.String()[c.text.Len()-len(s):]
}

// RecordBytes estimates the memory of r.
func RecordBytes(r *shardstore.Record) int {
	bytes := 56 + len(r.ID)
	for _, f := range r.Fields {
		bytes += 40 + len(f.Value)
	}
	return bytes
}

package filestore

import (
	"context"
	"fmt"
	"io/fs"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// derivation is a summary and its parts. It doesn't change, and must be released.
type derivation struct {
	pin.Pin
	summary
	parts parts // fewer than Parts if they must be made again
	// unsaved is set if the result depends on the limits of this process.
	unsaved bool

	checkpoint
}

// checkpoint is what it takes to read only the rows that are appended. It is zero if that can't be done, and
// in a derivation of an earlier process.
type checkpoint struct {
	next     *ingest.Position
	digest   xxhash.Digest // of all bytes
	edges    uint64
	compared time.Time   // when all bytes were last hashed
	local    fs.FileInfo // tells the file from one that replaces it
}

// newDerivation takes over a reference to each part.
func newDerivation(s summary, parts parts) *derivation {
	d := &derivation{summary: s, parts: parts}
	d.Free = func() { d.parts.release() }
	return d
}

func (d *derivation) complete() bool { return len(d.parts) == len(d.Parts) }

// summarize describes the parts.
func (d *derivation) summarize(ctx context.Context) error {
	d.Schema = new(expr.Schema)
	infos := make([]shardstore.Info, len(d.parts))
	for i, p := range d.parts {
		schema, err := p.Schema(ctx)
		if err != nil {
			return fmt.Errorf("part %s: %w", p.name(), err)
		}
		infos[i] = p.Info()
		d.Schema.Merge(schema)
		d.Records, d.Reach, d.Parts = d.Records+infos[i].Records, storeRange(d.Reach.span().Hull(infos[i].Reach)), append(d.Parts, p.name())
	}
	var all []expr.Stats
	add := func(part expr.Part, field string) bool {
		var sum, one expr.Stats
		for i := range infos {
			if !infos[i].StatsOf(part, field, &one) {
				return false
			}
			sum.Merge(&one)
		}
		all = append(all, sum)
		return true
	}
	for i, known := 0, d.Records > 0 && add(expr.ID, ""); known && i < len(d.Schema.Fields); i++ {
		known = add(expr.Field, d.Schema.Fields[i].Name)
	}
	d.Stats = []byte(expr.PackStats(all))
	return nil
}

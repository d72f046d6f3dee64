package router

import (
	"context"
	"strings"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
)

// keeper copies the records of a reply, and charges the request for them. A shard's
// strings are parts of whole blocks, which a record would keep alive uncounted.
// It is for one goroutine.
type keeper struct {
	meter quota.Meter
	text  strings.Builder // the chunk that is being filled
}

func newKeeper(ctx context.Context) *keeper { return &keeper{meter: quota.NewMeter(ctx)} }

// keep returns a copy of r that shares only the names of its fields.
func (k *keeper) keep(r *shardstore.Record) (shardstore.Record, error) {
	const slack = 56 // of the growing list that the record is put in
	if err := k.meter.Add(recordBytes(r) + slack); err != nil {
		return shardstore.Record{}, err
	}
	kept := r.Clone()
	k.detach(&kept)
	return kept, nil
}

func (k *keeper) detach(r *shardstore.Record) {
	r.ID = k.copy(r.ID)
	for i := range r.Fields {
		r.Fields[i].Value = k.copy(r.Fields[i].Value)
	}
}

// detach gives the records strings of their own.
func detach(records []shardstore.Record) {
	var k keeper
	for i := range records {
		k.detach(&records[i])
	}
}

func (k *keeper) copy(s string) string {
	const chunkBytes = 16 << 10
	if len(s) > chunkBytes/8 {
		return strings.Clone(s)
	}
	if size := k.text.Cap(); size-k.text.Len() < len(s) {
		k.text.Reset()
		k.text.Grow(min(2*size+4*len(s), chunkBytes))
	}
	k.text.WriteString(s)
	return k.text.String()[k.text.Len()-len(s):]
}

// recordBytes estimates the memory of r.
func recordBytes(r *shardstore.Record) int {
	bytes := 56 + len(r.ID)
	for _, f := range r.Fields {
		bytes += 40 + len(f.Value)
	}
	return bytes
}

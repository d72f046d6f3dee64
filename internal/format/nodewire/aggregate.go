package nodewire

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// maxAggregateBytes limits an encoded Group and Top together, which allows some hundred columns.
	maxAggregateBytes = 16 << 10
	// aggregateGrowth is the most memory per encoded byte after decoding. The worst case is a zone's name.
	aggregateGrowth = 512
)

var errLocalZone = errors.New("the zone Local differs between nodes")

// FitsAggregate reports whether [AggregateMediaType] can carry the Group and the Top of r.
func FitsAggregate(r *shardstore.Request) bool {
	return new(Read).decodeAggregate(&decoder{rest: string(appendAggregate(nil, r))}, quota.From(context.Background())) == nil
}

// appendAggregate appends the Group and the Top as two texts, each empty for nil.
func appendAggregate(b []byte, r *shardstore.Request) []byte {
	var group, top []byte
	if r.Group != nil {
		group = r.Group.Append(nil)
	}
	if r.Top != nil {
		top = r.Top.Append(nil)
	}
	return appendText(appendText(b, string(group)), string(top))
}

func (r *Read) decodeAggregate(d *decoder, memory quota.Account) (err error) {
	group, top := d.text(), d.text()
	if d.broken || len(group)+len(top) > maxAggregateBytes {
		return errSyntax
	}
	if err := memory.Hold(int64(len(group)+len(top)) * aggregateGrowth); err != nil {
		return err
	}
	var zones []expr.Zone
	if group != "" {
		if r.Group, err = agg.DecodeSpec([]byte(group)); err != nil {
			return err
		}
		for _, t := range r.Group.Terms() {
			zones = append(zones, t.Column.Zone, t.Bucket.Zone)
		}
	}
	if top != "" {
		if r.Top, err = agg.DecodeTop([]byte(top)); err != nil {
			return err
		}
		for _, by := range r.Top.By {
			zones = append(zones, by.Column.Zone)
		}
	}
	for _, zone := range zones {
		if zone.String() == "Local" {
			return errLocalZone
		}
	}
	return nil
}

// EncodeGroups returns the reply with the groups of each window. It ends with a CRC-32, because a corrupted
// aggregate state would mostly still decode.
//
//	(length groups)... checksum       lengths of 8 bytes and a checksum of 4, little-endian
func EncodeGroups(partials []agg.Partial) (b []byte) {
	for _, p := range partials {
		begin := len(b) + 8
		b = p.Groups.Append(append(b, make([]byte, 8)...))
		binary.LittleEndian.PutUint64(b[begin-8:], uint64(len(b)-begin))
	}
	return binary.LittleEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
}

// DecodeGroups is the inverse of [EncodeGroups], for that many windows. It charges the groups to
// the account of ctx.
func DecodeGroups(ctx context.Context, spec *agg.Spec, message []byte, windows int) ([]agg.Partial, error) {
	end := len(message) - crc32.Size
	if end < 0 || binary.LittleEndian.Uint32(message[end:]) != crc32.ChecksumIEEE(message[:end]) {
		return nil, errSyntax
	}
	partials, rest := make([]agg.Partial, windows), message[:end]
	for i := range partials {
		if len(rest) < 8 || binary.LittleEndian.Uint64(rest) > uint64(len(rest)-8) {
			return nil, errSyntax
		}
		next := 8 + binary.LittleEndian.Uint64(rest)
		groups, err := agg.DecodeGroups(ctx, spec, rest[8:next])
		if err != nil {
			groups.Release()
			return nil, err
		}
		if partials[i], rest = groups.Partial(), rest[next:]; !isCount(partials[i].Count) {
			return nil, errSyntax
		}
	}
	if len(rest) > 0 {
		return nil, errSyntax
	}
	return partials, nil
}

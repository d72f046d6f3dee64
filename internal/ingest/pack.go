package ingest

import (
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// packed is a record and its place in the input, without pointers:
//
//	size   4 bytes, of the whole row
//	start  8 bytes
//	       the rest are uvarints, and text with a uvarint length:
//	end    less the start
//	file   ×2, +1 if the id was made from the content
//	line
//	id     text
//	fields each the number of its name (×2, + its type), then its value as text
type packed string

const packedHead = 12

func (p packed) size() int { return int(binary.LittleEndian.Uint32([]byte(p[:4]))) }

func (p packed) start() span.Time {
	return span.Time(binary.LittleEndian.Uint64([]byte(p[4:packedHead])))
}

// source is where a row came from.
type source struct {
	file, line int
	madeID     bool
}

// head returns what precedes the fields, and the fields still packed.
func (p packed) head() (end span.Time, src source, id, fields string) {
	length, s := cutUvarint(string(p[packedHead:]))
	file, s := cutUvarint(s)
	line, s := cutUvarint(s)
	n, s := cutUvarint(s)
	return p.start() + span.Time(length), source{int(file >> 1), int(line), file&1 == 1}, s[:n], s[n:]
}

func cutUvarint(s string) (uint64, string) {
	var v uint64
	for i := 0; ; i++ {
		v |= uint64(s[i]&0x7f) << (7 * i & 63)
		if s[i] < 0x80 {
			return v, s[i+1:]
		}
	}
}

func appendText(dst []byte, s string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

// packer packs records, and holds the field names that they share.
type packer struct {
	names   []string
	numbers map[string]int

	// Rows mostly have the fields of the row before.
	last   []int // the numbers of its names
	byName []int // its positions, in the order of their names

	row, content []byte
}

// pack returns the packed record, which is good until the next call.
func (p *packer) pack(rec *shardstore.Record, file, line int) []byte {
	p.number(rec.Fields)
	row := binary.LittleEndian.AppendUint64(append(p.row[:0], 0, 0, 0, 0), uint64(rec.Start))
	row = binary.AppendUvarint(row, uint64(rec.End-rec.Start)) // wraps around, and back in head
	if rec.ID != "" {
		row = binary.AppendUvarint(row, uint64(file)<<1)
		row = appendText(binary.AppendUvarint(row, uint64(line)), rec.ID)
	} else {
		row = binary.AppendUvarint(row, uint64(file)<<1|1)
		row = p.appendContentID(append(binary.AppendUvarint(row, uint64(line)), contentIDBytes), rec)
	}
	for i, f := range rec.Fields {
		row = appendText(binary.AppendUvarint(row, uint64(p.last[i])<<1|uint64(f.Type)), f.Value)
	}
	binary.LittleEndian.PutUint32(row, uint32(len(row)))
	p.row = row
	return row
}

func (p *packer) unpack(row packed, rec *shardstore.Record) source {
	end, src, id, s := row.head()
	fields := rec.Fields[:0]
	for s != "" {
		var name, n uint64
		name, s = cutUvarint(s)
		n, s = cutUvarint(s)
		fields = append(fields, shardstore.Field{Name: p.names[name>>1], Value: s[:n], Type: shardstore.Type(name & 1)})
		s = s[n:]
	}
	rec.ID, rec.Start, rec.End, rec.Fields = id, row.start(), end, fields
	return src
}

// number makes last and byName describe the fields.
func (p *packer) number(fields []shardstore.Field) {
	if slices.EqualFunc(p.last, fields, func(n int, f shardstore.Field) bool { return p.names[n] == f.Name }) {
		return
	}
	if p.numbers == nil {
		p.numbers = make(map[string]int)
	}
	p.last, p.byName = p.last[:0], p.byName[:0]
	for i, f := range fields {
		n, known := p.numbers[f.Name]
		if !known {
			n = len(p.names)
			p.names = append(p.names, strings.Clone(f.Name))
			p.numbers[p.names[n]] = n
		}
		p.last, p.byName = append(p.last, n), append(p.byName, i)
	}
	slices.SortFunc(p.byName, func(i, j int) int { return strings.Compare(fields[i].Name, fields[j].Name) })
}

const contentIDBytes = 16

// appendContentID appends the id of a row that has none. Stored datasets depend
// on it: were it to change, importing a file again would double its rows.
func (p *packer) appendContentID(dst []byte, rec *shardstore.Record) []byte {
	c := binary.LittleEndian.AppendUint64(p.content[:0], uint64(rec.Start))
	c = binary.LittleEndian.AppendUint64(c, uint64(rec.End))
	for _, i := range p.byName {
		f := &rec.Fields[i]
		c = appendText(append(appendText(c, f.Name), byte(f.Type)), f.Value)
	}
	p.content = c
	var sum [8]byte
	binary.BigEndian.PutUint64(sum[:], xxhash.Sum64(c))
	return hex.AppendEncode(dst, sum[:])
}

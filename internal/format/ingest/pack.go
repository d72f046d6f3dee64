package ingest

import (
	"encoding/binary"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// packed is a record and its place in the input, without pointers. Numbers
// without a size are uvarints, and a text follows its length.
//
//	size   4 bytes, of the whole row
//	start  8 bytes
//	end    8 bytes
//	id     text
//	source text, to be passed over at once: the file (×2, +1 if the id was made
//	       from the content) and the line
//	fields each the number of its name (×2, + its type), then its value as text
type packed string

const packedHead = 20

func (p packed) size() int { return int(binary.LittleEndian.Uint32([]byte(p[:4]))) }

func (p packed) start() span.Time { return span.Time(binary.LittleEndian.Uint64([]byte(p[4:12]))) }

func (p packed) end() span.Time {
	return span.Time(binary.LittleEndian.Uint64([]byte(p[12:packedHead])))
}

func (p packed) id() string {
	id, _ := cutText(string(p[packedHead:]))
	return id
}

// source is where a row came from.
type source struct {
	file, line int
	madeID     bool
}

func (p packed) source() source {
	_, s := cutText(string(p[packedHead:]))
	file, s := cutUvarint(s[1:])
	line, _ := cutUvarint(s)
	return source{int(file >> 1), int(line), file&1 == 1}
}

func cutText(s string) (text, rest string) {
	n, s := cutUvarint(s)
	return s[:n], s[n:]
}

func cutUvarint(s string) (v uint64, rest string) {
	i := 0
	for ; s[i] >= 0x80; i++ {
		v |= uint64(s[i]&0x7f) << (7 * i & 63)
	}
	return v | uint64(s[i])<<(7*i&63), s[i+1:]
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

	content []byte
}

// fork returns a packer whose rows p can unpack, as long as it meets no new name.
func (p *packer) fork() *packer {
	return &packer{names: slices.Clip(p.names), numbers: maps.Clone(p.numbers)}
}

// pack appends the packed record to dst.
func (p *packer) pack(dst []byte, rec *shardstore.Record, file, line int) []byte {
	p.number(rec.Fields)
	begin, from := len(dst), uint64(file)<<1
	dst = binary.LittleEndian.AppendUint64(append(dst, 0, 0, 0, 0), uint64(rec.Start))
	dst = binary.LittleEndian.AppendUint64(dst, uint64(rec.End))
	if rec.ID != "" {
		dst = appendText(dst, rec.ID)
	} else {
		dst, from = p.appendContentID(append(dst, contentIDBytes), rec), from|1
	}
	length := len(dst)
	dst = binary.AppendUvarint(binary.AppendUvarint(append(dst, 0), from), uint64(line))
	dst[length] = byte(len(dst) - length - 1)
	for i := range rec.Fields {
		f := &rec.Fields[i]
		dst = appendText(binary.AppendUvarint(dst, uint64(p.last[i])<<1|uint64(f.Type)), f.Value)
	}
	binary.LittleEndian.PutUint32(dst[begin:], uint32(len(dst)-begin))
	return dst
}

func (p *packer) unpack(row packed, rec *shardstore.Record) {
	id, s := cutText(string(row[packedHead:]))
	rec.ID, rec.Start, rec.End, rec.Fields = id, row.start(), row.end(), rec.Fields[:0]
	for s = s[1+s[0]:]; s != ""; {
		name, rest := cutUvarint(s)
		rec.Fields = append(rec.Fields, shardstore.Field{})
		f := &rec.Fields[len(rec.Fields)-1] // a literal would be built on the stack, and copied
		f.Name, f.Type = p.names[name>>1], shardstore.Type(name&1)
		f.Value, s = cutText(rest)
	}
}

// number makes last and byName describe the fields.
func (p *packer) number(fields []shardstore.Field) {
	same := len(fields) == len(p.last)
	for i := 0; same && i < len(fields); i++ {
		same = fields[i].Name == p.names[p.last[i]]
	}
	if same {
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

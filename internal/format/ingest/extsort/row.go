package extsort

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Row is a packed record, with its position in the input. Numbers without a stated size are
// uvarints, and each text is preceded by its length.
//
//	size   4 bytes, of the whole row
//	start  8 bytes
//	end    8 bytes
//	id     text
//	source a text, so that it is quick to skip: the file's number (×2, +1 if the id
//	       was made from the content) and the line
//	fields each the number of its name (×2, + its type), then its value as text
type Row string

const rowHeaderBytes = 20

// Size returns the length of the first row in r.
func (r Row) Size() int { return int(binary.LittleEndian.Uint32([]byte(r[:4]))) }

func (r Row) start() span.Time { return span.Time(binary.LittleEndian.Uint64([]byte(r[4:12]))) }

func (r Row) id() string {
	id, _ := cutText(string(r[rowHeaderBytes:]))
	return id
}

// Source is where a row came from.
type Source struct {
	File, Line int
	ContentID  bool // the id is a hash of the content
}

// Source returns where the row came from.
func (r Row) Source() Source {
	_, s := cutText(string(r[rowHeaderBytes:]))
	file, s := cutUvarint(s[1:])
	line, _ := cutUvarint(s)
	return Source{int(file >> 1), int(line), file&1 == 1}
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

// Packer packs records, and holds the table of their field names. The zero value is ready to use.
type Packer struct {
	names   []string
	numbers map[string]int

	// Most rows have the same fields as the previous row.
	last   []int // the numbers of that row's field names
	byName []int // the positions of its fields, sorted by name

	content []byte
}

// Fork returns a copy of p for another goroutine. P can unpack the copy's rows as long as
// [Packer.Names] is the same for both.
func (p *Packer) Fork() *Packer {
	return &Packer{names: slices.Clip(p.names), numbers: maps.Clone(p.numbers)}
}

// Pack appends the packed record to dst.
func (p *Packer) Pack(dst []byte, rec *shardstore.Record, file, line int) []byte {
	p.numberNames(rec.Fields)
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

// Unpack fills rec from row. The record's strings point into row.
func (p *Packer) Unpack(row Row, rec *shardstore.Record) {
	id, s := cutText(string(row[rowHeaderBytes:]))
	end := span.Time(binary.LittleEndian.Uint64([]byte(row[12:rowHeaderBytes])))
	rec.ID, rec.Start, rec.End, rec.Fields = id, row.start(), end, rec.Fields[:0]
	for s = s[1+s[0]:]; s != ""; {
		name, rest := cutUvarint(s)
		rec.Fields = append(rec.Fields, shardstore.Field{})
		f := &rec.Fields[len(rec.Fields)-1] // a literal would be built on the stack, and copied
		f.Name, f.Type = p.names[name>>1], shardstore.Type(name&1)
		f.Value, s = cutText(rest)
	}
}

// numberNames updates last and byName for the given fields.
func (p *Packer) numberNames(fields []shardstore.Field) {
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
func (p *Packer) appendContentID(dst []byte, rec *shardstore.Record) []byte {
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

// compareRows orders rows by start, by id, and then by position in the input. Rows with one key are
// thus adjacent, and finding duplicates takes no memory.
func compareRows(a, b Row) int {
	if order := cmp.Compare(a.start(), b.start()); order != 0 {
		return order
	}
	if order := strings.Compare(a.id(), b.id()); order != 0 {
		return order
	}
	aSource, bSource := a.Source(), b.Source()
	return cmp.Or(aSource.File-bSource.File, aSource.Line-bSource.Line)
}

// Names returns the number of different field names that p has packed.
func (p *Packer) Names() int { return len(p.names) }

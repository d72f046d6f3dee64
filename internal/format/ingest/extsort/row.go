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

func (r Row) end() span.Time { return span.Time(binary.LittleEndian.Uint64([]byte(r[12:20]))) }

func (r Row) id() string {
	n, at := r.number(rowHeaderBytes)
	return string(r[at : at+n])
}

// number returns the uvarint at an offset, and the offset after it.
func (r Row) number(at int) (n, next int) {
	for shift := 0; ; shift += 7 {
		c := int(r[at])
		if at++; c < 0x80 {
			return n | c<<(shift&63), at
		}
		n |= c & 0x7f << (shift & 63)
	}
}

// Source is where a row came from.
type Source struct {
	File, Line int
	ContentID  bool // the id is a hash of the content
}

// Source returns where the row came from.
func (r Row) Source() Source {
	n, at := r.number(rowHeaderBytes)
	file, at := r.number(at + n + 1)
	line, _ := r.number(at)
	return Source{file >> 1, line, file&1 == 1}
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
	p.UseNames(rec.Fields)
	return p.PackValues(dst, rec, file, line)
}

// PackValues is [Packer.Pack] for a record whose fields have the names that p used last.
func (p *Packer) PackValues(dst []byte, rec *shardstore.Record, file, line int) []byte {
	begin, from := len(dst), uint64(file)<<1
	dst = slices.Grow(dst, rowHeaderBytes)[:begin+rowHeaderBytes]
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
	header := (*[rowHeaderBytes]byte)(dst[begin:])
	binary.LittleEndian.PutUint32(header[:], uint32(len(dst)-begin))
	binary.LittleEndian.PutUint64(header[4:], uint64(rec.Start))
	binary.LittleEndian.PutUint64(header[12:], uint64(rec.End))
	return dst
}

// Unpack fills rec from row. The record's strings point into row.
func (p *Packer) Unpack(row Row, rec *shardstore.Record) {
	n, at := row.number(rowHeaderBytes)
	rec.ID, rec.Start, rec.End = string(row[at:at+n]), row.start(), row.end()
	fields, i := rec.Fields[:cap(rec.Fields)], 0
	for at += n + 1 + int(row[at+n]); at < len(row); at, i = at+n, i+1 {
		if i == len(fields) {
			fields = append(fields, shardstore.Field{})
		}
		var name int
		name, at = row.number(at)
		n, at = row.number(at)
		f := &fields[i] // a literal would be built on the stack, and copied
		f.Name, f.Type, f.Value = p.names[name>>1], shardstore.Type(name&1), string(row[at:at+n])
	}
	rec.Fields = fields[:i]
}

// UseNames prepares p to pack records with the names of these fields.
func (p *Packer) UseNames(fields []shardstore.Field) {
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

// ContentID returns the id that a record without one gets, before any suffix.
func (p *Packer) ContentID(rec *shardstore.Record) string {
	p.UseNames(rec.Fields)
	var id [contentIDBytes]byte
	return string(p.appendContentID(id[:0], rec))
}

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

func sameKey(a, b Row) bool { return a.start() == b.start() && a.id() == b.id() }

// compareRows orders rows by start, by id, and then by position in the input. Rows with one key are
// thus adjacent, and finding duplicates takes no memory.
func compareRows(a, b Row) int {
	if a.start() != b.start() {
		return cmp.Compare(a.start(), b.start())
	}
	if order := strings.Compare(a.id(), b.id()); order != 0 {
		return order
	}
	aSource, bSource := a.Source(), b.Source()
	return cmp.Or(aSource.File-bSource.File, aSource.Line-bSource.Line)
}

// Names returns the number of different field names that p has packed.
func (p *Packer) Names() int { return len(p.names) }

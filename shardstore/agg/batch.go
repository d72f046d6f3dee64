package agg

import (
	"math"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
)

// MaxRows is the most rows in a batch.
const MaxRows = 4096

// NullWord stands for null in [Vector.Words].
const NullWord = math.MinInt64

// Vector is the values of a term's column in the rows of a batch, as [Term.ColumnValue] gives them.
// It has a list of at most [MaxRows] values, either as Words or as Values. Times are Words.
type Vector struct {
	// Codes has each row's place in the list. If it is nil, the list has one value for each row,
	// or else just one for all of them.
	Codes  []uint16
	Words  []int64 // as [Term.Word] takes them
	Values []Value
}

func (v *Vector) len() int { return len(v.Words) + len(v.Values) }

func (v *Vector) place(row uint16) uint16 {
	switch {
	case v.Codes != nil:
		return v.Codes[row]
	case v.len() == 1:
		return 0
	}
	return row
}

// batch is the memory of [Groups.AddBatch]. It first numbers the keys of the batch, so that each row
// costs only additions to small arrays, and each of those local groups one lookup in the table.
type batch struct {
	rows  []uint16
	local []uint16 // the local group of each of rows
	size  int      // local groups are less
	used  []uint16 // the local groups that have rows
	group [MaxRows]int32
	count [MaxRows]int64

	keys        []keyColumn
	mixed, code [MaxRows]uint16
	words       [MaxRows]int64
	a, b, c     [MaxRows]int64 // accumulators
	floats      [4][MaxRows]float64
	tallies     [MaxRows]*tally
}

// keyColumn is a key's vector, and the memory to derive it.
type keyColumn struct {
	Vector
	codes   [MaxRows]uint16
	times   [MaxRows]int64
	words   []int64
	numbers []int64 // in the table's dictionary, plus 1, of the texts in Values that have been looked up
}

var (
	batches = sync.Pool{New: func() any { return new(batch) }}
	zeros   [MaxRows]uint16
)

// AddBatch adds the given rows of a batch, which ascend. It has a vector for each of [Spec.Terms].
func (g *Groups) AddBatch(rows []uint16, vectors []Vector) error {
	if len(rows) == 0 {
		return nil
	}
	b := batches.Get().(*batch)
	defer batches.Put(b)
	keys := len(g.spec.Keys)
	b.rows, b.local, b.size, b.keys = rows, zeros[:len(rows)], 1, slices.Grow(b.keys[:0], keys+1)[:keys+1]
	for i := range keys {
		b.keys[i].set(&vectors[i], &g.spec.Keys[i].Bucket, rows)
		b.split(&b.keys[i].Vector)
	}
	b.countRows()
	b.findGroups(g)
	for i := range g.spec.Funcs {
		f, spare := &g.spec.Funcs[i], &b.keys[keys]
		if spare.set(&vectors[keys+i], &f.Bucket, rows); spare.Values != nil || !b.addWords(g, i, gatherWords(&spare.Vector, rows, b.words[:])) {
			b.addValues(g, i, &spare.Vector)
		}
	}
	return g.Charge()
}

// set makes k the vector of the buckets of v. Neighbouring rows mostly share theirs.
func (k *keyColumn) set(v *Vector, bucket *Bucket, rows []uint16) {
	k.Vector, k.numbers = *v, append(k.numbers[:0], make([]int64, len(v.Values))...)
	if bucket.IsZero() {
		return
	}
	if v.len() == 1 {
		rows = zeros[:1]
	}
	times := gatherWords(v, rows, k.times[:])
	k.words = k.words[:0]
	for i := 0; i < len(rows); {
		key, same := span.Time(NullWord), span.Range{Start: NullWord, End: NullWord + 1}
		if times[i] != NullWord {
			key, same = bucket.Of(span.Time(times[i]))
		}
		from, width, code := int64(same.Start), uint64(same.End-same.Start), uint16(len(k.words))
		for k.words = append(k.words, int64(key)); i < len(rows) && uint64(times[i]-from) < width; i++ {
			k.codes[rows[i]%MaxRows] = code
		}
	}
	if k.Vector = (Vector{Words: k.words}); len(k.words) > 1 {
		k.Codes = k.codes[:]
	}
}

// gather returns the elements of a column at the rows. It copies them into buffer only if they
// don't lie side by side.
func gather[T any](column []T, rows []uint16, buffer []T) []T {
	if first := int(rows[0]); int(rows[len(rows)-1])-first == len(rows)-1 {
		return column[first:][:len(rows)]
	}
	buffer = buffer[:len(rows)]
	for i, row := range rows {
		buffer[i] = column[row]
	}
	return buffer
}

func gatherWords(v *Vector, rows []uint16, buffer []int64) []int64 {
	if v.Codes == nil && len(v.Words) > 1 {
		return gather(v.Words, rows, buffer)
	}
	buffer = buffer[:len(rows)]
	codes, words := v.Codes, v.Words
	if codes == nil {
		codes = zeros[:]
	}
	for i, row := range rows {
		buffer[i] = words[codes[row]]
	}
	return buffer
}

// codesOf returns a number below size for each row, such that rows with equal numbers have equal
// values. It returns nil if it knows no better numbers than the rows themselves.
func (b *batch) codesOf(v *Vector) (codes []uint16, size int) {
	switch {
	case v.len() == 1:
		return zeros[:len(b.rows)], 1
	case v.Codes != nil:
		return gather(v.Codes, b.rows, b.code[:]), v.len()
	case v.Words == nil:
		return nil, 0
	}
	words := gatherWords(v, b.rows, b.words[:])
	least, greatest := slices.Min(words), slices.Max(words)
	if uint64(greatest-least) >= MaxRows {
		return nil, 0
	}
	for i, word := range words {
		b.code[i] = uint16(word - least)
	}
	return b.code[:len(words)], int(greatest-least) + 1
}

// split divides the local groups by one more key. If they would be too many, each row is its own.
func (b *batch) split(v *Vector) {
	codes, size := b.codesOf(v)
	mixed := b.mixed[:len(b.rows)]
	switch {
	case size == 1:
		return
	case codes == nil || b.size*size > MaxRows:
		for i := range mixed {
			mixed[i] = uint16(i)
		}
		b.local, b.size = mixed, MaxRows
		return
	case b.size == 1 && &codes[0] != &b.code[0]:
		b.local, b.size = codes, size
		return
	}
	for i, local := range b.local {
		mixed[i] = local*uint16(size) + codes[i]
	}
	b.local, b.size = mixed, b.size*size
}

func (b *batch) countRows() {
	if clear(b.count[:b.size]); b.size == 1 {
		b.count[0], b.used = int64(len(b.rows)), append(b.used[:0], 0)
		return
	}
	count := &b.count
	for _, local := range b.local {
		count[local%MaxRows]++
	}
	b.used = b.used[:0]
	for local, n := range count[:b.size] {
		if n > 0 {
			b.used = append(b.used, uint16(local))
		}
	}
}

// findGroups looks each local group up in the table, by the key of its first row.
func (b *batch) findGroups(g *Groups) {
	for _, local := range b.used {
		b.group[local] = -1
	}
	for i, left := 0, len(b.used); left > 0; i++ {
		local := b.local[i] % MaxRows
		if b.group[local] >= 0 {
			continue
		}
		g.key[len(g.key)-1] = 0
		for j := range g.spec.Keys {
			k := &b.keys[j]
			switch at := k.place(b.rows[i]); {
			case k.Words != nil && k.Words[at] == NullWord:
				g.setKey(j, 0, isNull)
			case k.Words != nil:
				g.setKey(j, k.Words[at], 0)
			case k.numbers[at] > 0:
				g.setKey(j, k.numbers[at]-1, isText)
			default:
				word, flags := g.wordOf(k.Values[at])
				if g.setKey(j, word, flags); flags == isText {
					k.numbers[at] = word + 1
				}
			}
		}
		b.group[local] = int32(g.addToKey(b.count[local]))
		left--
	}
}

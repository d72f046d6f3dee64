package agg

import "math"

// The loops in this file take the rows of a batch into the states of one function. An index is
// taken modulo MaxRows only to spare its bounds check.

// addWords adds a word for each row to the i-th function, and reports whether it could.
func (b *batch) addWords(g *Groups, i int, words []int64) bool {
	switch f := &g.spec.Funcs[i]; {
	case f.Op == Min || f.Op == Max:
		b.addExtremes(g, i, words)
	case f.Op == Values:
		b.addTallies(g, i, words)
	case f.Op != Count && f.Word(0).Kind == Float:
		return b.addFloats(g, i, words)
	default:
		return b.addSums(g, i, words)
	}
	return true
}

// addSums serves Count, Sum and Moments, unless a sum might overflow.
func (b *batch) addSums(g *Groups, i int, words []int64) bool {
	f, counts := &g.spec.Funcs[i], &b.count
	size := b.sum(words)
	if size == math.MaxInt64 { // as it is if there is a null
		counts, words = b.countValues(words), b.words[:len(words)]
		size = b.sum(words)
	}
	if f.Op == Sum && size >= 1<<50 || f.Op == Moments && size >= 1<<25 {
		return false
	}
	squares := &b.c
	clear(squares[:b.size])
	for j := 0; f.Op == Moments && j < len(words); j++ {
		squares[b.local[j]%MaxRows] += words[j] * words[j]
	}
	scale := f.Scale()
	for _, local := range b.used {
		g.AddTotals(int(b.group[local]), i, counts[local], Value{Kind: Fixed, Scale: scale, Int: b.a[local]}, Value{Kind: Fixed, Scale: 2 * scale, Int: squares[local]})
	}
	return true
}

// sum sets b.a to the sums of the local groups, and returns a bound on the magnitude of the words.
func (b *batch) sum(words []int64) (size int64) {
	sums := &b.a
	if clear(sums[:b.size]); b.size == 1 {
		var sum int64
		for _, word := range words {
			sum, size = sum+word, size|(word^word>>63)
		}
		sums[0] = sum
		return size
	}
	for j, local := range b.local[:len(words)] {
		word := words[j]
		sums[local%MaxRows] += word
		size |= word ^ word>>63
	}
	return size
}

// countValues returns how many words of each local group aren't null. It leaves the words in b.words,
// with zero for null.
func (b *batch) countValues(words []int64) *[MaxRows]int64 {
	copy(b.b[:b.size], b.count[:b.size])
	for j, word := range words {
		if b.words[j] = word; word == NullWord {
			b.words[j] = 0
			b.b[b.local[j]%MaxRows]--
		}
	}
	return &b.b
}

// addFloats serves Sum and Moments of doubles, unless some are very large or very small.
func (b *batch) addFloats(g *Groups, i int, words []int64) bool {
	counts, xs, size := b.countValues(words), b.floats[0][:len(words)], 0.0
	for j, word := range b.words[:len(words)] {
		xs[j] = Value{Int: word}.Float()
		if x := math.Abs(xs[j]); x != 0 && !moderate(x) {
			return false
		} else if x > size {
			size = x
		}
	}
	state := func(local uint16) *State { return g.State(int(b.group[local]), i) }
	for _, local := range b.used {
		state(local).Count += counts[local]
		g.bytes -= state(local).Size()
	}
	if g.spec.Funcs[i].Op == Moments {
		high, low := b.floats[1][:len(xs)], b.floats[2][:len(xs)]
		for j, x := range xs {
			high[j] = float64(x * x)
			low[j] = math.FMA(x, x, -high[j])
		}
		squares := func(local uint16) *total { return state(local).squareSum() }
		b.sumExactly(high, size*size, squares)
		b.sumExactly(low, size*size*0x1p-52, squares)
	}
	b.sumExactly(xs, size, func(local uint16) *total { return &state(local).sum })
	for _, local := range b.used {
		g.bytes += state(local).Size()
	}
	return true
}

// sumExactly adds doubles of at most that size to the totals of their local groups, and overwrites them.
// Each pass takes from every double the next 40 bits of the greatest, and such parts add up without
// rounding (Rump, Ogita and Oishi, "Accurate Floating-Point Summation", 2008).
func (b *batch) sumExactly(xs []float64, size float64, totalOf func(local uint16) *total) {
	for sums, more := &b.floats[3], true; more; more = size != 0 {
		_, exponent := math.Frexp(size)
		lever := math.Ldexp(2*MaxRows, exponent)
		clear(sums[:b.size])
		var rest uint64
		for j, local := range b.local[:len(xs)] {
			part := float64(lever+xs[j]) - lever
			xs[j] -= part
			sums[local%MaxRows] += part
			rest = max(rest, math.Float64bits(xs[j])<<1)
		}
		size = math.Float64frombits(rest >> 1)
		for _, local := range b.used {
			totalOf(local).addFloat(sums[local])
		}
	}
}

// addExtremes serves Min and Max. Null is the least word, and also the least of the negated words.
func (b *batch) addExtremes(g *Groups, i int, words []int64) {
	f, sign, best := &g.spec.Funcs[i], int64(1), &b.a
	if f.Op == Min {
		sign = -1
	}
	for _, local := range b.used {
		best[local] = NullWord
	}
	copy(b.b[:b.size], b.count[:b.size])
	for j, local := range b.local[:len(words)] {
		if word := words[j] * sign; word > best[local%MaxRows] {
			best[local%MaxRows] = word
		} else if word == NullWord {
			b.b[local%MaxRows]--
		}
	}
	for _, local := range b.used {
		g.Add(int(b.group[local]), i, f.Word(best[local]*sign), b.b[local])
	}
}

// addTallies serves Values.
func (b *batch) addTallies(g *Groups, i int, words []int64) {
	kind := g.spec.Funcs[i].Word(0).Kind
	for _, local := range b.used {
		s := g.State(int(b.group[local]), i)
		s.Count += b.count[local]
		before := s.Size()
		b.tallies[local] = s.tally(kind)
		g.bytes += s.Size() - before
	}
	for j, local := range b.local[:len(words)] {
		t, word := b.tallies[local%MaxRows], words[j]
		if word == NullWord {
			g.State(int(b.group[local]), i).Count--
		} else if at := uint64(word) * golden >> (t.shift % 64); at < uint64(len(t.slots)) && t.slots[at].word == word && t.slots[at].times != 0 {
			t.slots[at].times++
		} else {
			before := len(t.slots)
			t.addWord(word, 1)
			g.bytes += slotBytes * int64(len(t.slots)-before)
		}
	}
	clear(b.tallies[:b.size])
}

// addValues serves every function and vector. It adds a value of a short list once for each local group.
func (b *batch) addValues(g *Groups, i int, v *Vector) {
	f := &g.spec.Funcs[i]
	add := func(local, at int, times int64) {
		if v.Values != nil {
			g.Add(int(b.group[local]), i, v.Values[at], times)
		} else if v.Words[at] != NullWord {
			g.Add(int(b.group[local]), i, f.Word(v.Words[at]), times)
		}
	}
	size := v.len()
	if size*b.size > len(b.rows) {
		for j, row := range b.rows {
			add(int(b.local[j]), int(v.place(row)), 1)
		}
		return
	}
	pairs := b.a[:size*b.size]
	clear(pairs)
	for j, row := range b.rows {
		pairs[int(b.local[j])*size+int(v.place(row))]++
	}
	for pair, times := range pairs {
		if times > 0 {
			add(pair/size, pair%size, times)
		}
	}
}

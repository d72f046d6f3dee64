package agg

import (
	"math/bits"
	"strings"
)

// golden is 2^64 divided by the golden ratio. Multiplying by it spreads neighbours evenly over a table.
const golden = 0x9e3779b97f4a7c15

// tally counts how often each value occurs.
type tally struct {
	slots []tallied // an open-addressed table of the values that are words; its size is a power of two
	shift uint8     // takes a hash to a slot
	used  int
	texts dictionary // the other values
	times []int64    // of each text
}

type tallied struct{ word, times int64 }

const slotBytes = 16

func (t *tally) addWord(word, times int64) {
	if 2*t.used >= len(t.slots) {
		t.grow(t.used + 1)
	}
	for i := uint64(word) * golden >> (t.shift % 64); ; i = (i + 1) & uint64(len(t.slots)-1) {
		if slot := &t.slots[i]; slot.times == 0 {
			*slot = tallied{word, times}
			t.used++
			return
		} else if slot.word == word {
			slot.times += times
			return
		}
	}
}

// grow makes room for n words.
func (t *tally) grow(n int) {
	size := bits.Len(uint(2 * n))
	if 1<<size <= len(t.slots) {
		return
	}
	old := t.slots
	t.slots, t.shift, t.used = make([]tallied, 1<<size), uint8(64-size), 0
	t.addWords(old)
}

func (t *tally) addWords(slots []tallied) {
	for _, slot := range slots {
		if slot.times != 0 {
			t.addWord(slot.word, slot.times)
		}
	}
}

func (t *tally) addText(text string, times int64) {
	if i := t.texts.number(text); int(i) < len(t.times) {
		t.times[i] += times
	} else {
		t.times = append(t.times, times)
	}
}

func (t *tally) merge(o *tally) {
	if o.used > 0 {
		t.grow(o.used) // o's words come in the order of their hashes, and would pile up in a smaller table
	}
	t.addWords(o.slots)
	for i, text := range o.texts.list {
		t.addText(text, o.times[i])
	}
}

// dictionary numbers texts in the order of their first appearance.
type dictionary struct {
	list    []string
	numbers map[string]int64
	bytes   int64
}

func (d *dictionary) number(text string) int64 {
	const entryBytes = 80
	n, known := d.numbers[text]
	if !known {
		if d.numbers == nil {
			d.numbers = map[string]int64{}
		}
		n, text = int64(len(d.list)), strings.Clone(text) // a shard's text would keep its whole block in memory
		d.list, d.numbers[text], d.bytes = append(d.list, text), n, d.bytes+entryBytes+int64(len(text))
	}
	return n
}

package block

import "slices"

// The limits on the words in a list of numbers or times.
const (
	maxWords     = 8
	maxWordBytes = 16
)

// buffers are the memory of a parsed list.
type buffers struct {
	values           []int64
	spellings, marks []uint8
}

// parse tries to parse a list of text as numbers or as times, and reports whether it succeeded. Up to
// that many distinct words, such as NA, may be mixed in.
func (c *Column) parse(b *buffers, words int) bool {
	first := 0
	for c.words = nil; first < len(c.ends); first++ {
		text := c.textAt(first)
		if _, ok := parseNumber(text); ok {
			return c.parseNumbers(b, words)
		} else if _, ok := parseTime(text); ok {
			return c.parseTimes(b, words)
		} else if c.markOf(text, words) == 0 {
			break
		}
	}
	c.words = nil
	return false
}

// markOf returns the mark of a word, or 0 if the list has no room for it.
func (c *Column) markOf(word string, most int) uint8 {
	i := slices.Index(c.words, word)
	if i < 0 && len(c.words) < most && len(word) <= maxWordBytes {
		i, c.words = len(c.words), append(c.words, word)
	}
	return uint8(i + 1)
}

func (b *buffers) reset(n int) (values []int64, spellings, marks []uint8) {
	b.values = append(b.values[:0], make([]int64, n)...)
	b.spellings, b.marks = append(b.spellings[:0], make([]uint8, n)...), append(b.marks[:0], make([]uint8, n)...)
	return b.values, b.spellings, b.marks
}

// parseNumbers succeeds if the numbers fit an int64 at one scale.
func (c *Column) parseNumbers(b *buffers, words int) bool {
	units, decimals, marks := b.reset(len(c.ends))
	var from uint32
	whole, scale := 0, 0
	for i, end := range c.ends {
		text := c.text[from:end]
		from = end
		if n, ok := parseNumber(text); ok {
			units[i], decimals[i] = n.units, uint8(n.decimals)
			whole, scale = max(whole, n.whole), max(scale, n.decimals)
		} else if marks[i] = c.markOf(text, words); marks[i] == 0 {
			whole = maxDigits + 1
		}
		if whole+scale > maxDigits {
			c.words = nil
			return false
		}
	}
	for i := 0; i < len(units) && scale > 0; i++ {
		units[i] *= powersOfTen[scale-int(decimals[i])]
	}
	if c.units, c.decimals, c.scale = units, decimals, scale; c.words != nil {
		c.marks = marks
	}
	return true
}

func (c *Column) parseTimes(b *buffers, words int) bool {
	times, styles, marks := b.reset(len(c.ends))
	for i := range c.ends {
		text := c.textAt(i)
		t, ok := parseTime(text)
		if ok {
			times[i] = t
			styles[i], ok = c.styleOf(text)
		} else {
			marks[i] = c.markOf(text, words)
			ok = marks[i] > 0
		}
		if !ok {
			c.words, c.patterns = nil, nil
			return false
		}
	}
	if c.times, c.styles = times, styles; c.words != nil {
		c.marks = marks
	}
	return true
}

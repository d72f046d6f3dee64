package parquet

import (
	"math"
	"strings"
	"unsafe"

	"github.com/parquet-go/parquet-go"

	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// Null is the word of a null, in every form.
	Null = math.MinInt64
	// MaxCodes is the largest dictionary that a column keeps in the form of Codes.
	MaxCodes = 4096

	nanWord      = math.MaxInt64
	negativeZero = -1

	// A word of Cells has the length of its text in the low bits, then its offset, and then isJSON.
	lengthBits = 31
	isJSON     = 1 << (2 * lengthBits)
)

// Column is the values of a field in some rows. Each value is encoded as an int64, called a word, whose
// meaning depends on Form. A Column must not be changed.
type Column struct {
	*Field
	Form Form
	// Words has each row's word. If Codes is not nil, Words is a dictionary, and Codes has each row's index in it.
	Words []int64
	Codes []uint16
	// Ordinary is set if Integers have at most 18 digits, Floats are neither NaN nor -0, and Times
	// lie between the years 2 and 9998.
	Ordinary bool

	text string
}

// Size returns about how many bytes c occupies.
func (c *Column) Size() int { return 100 + 8*cap(c.Words) + 2*cap(c.Codes) + len(c.text) }

// Word returns a row's word.
func (c *Column) Word(row int) int64 {
	if c.Codes != nil {
		row = int(c.Codes[row])
	}
	return c.Words[row]
}

// Text returns the text of a word of Cells that isn't null.
func (c *Column) Text(word int64) string {
	const mask = 1<<lengthBits - 1
	return c.text[word>>lengthBits&mask:][:word&mask]
}

// Equals reports whether a non-null word of Cells has that text. It compares the last byte first, since texts
// of one length mostly differ there.
func (c *Column) Equals(word int64, text string) bool {
	own := c.Text(word)
	return len(own) == len(text) && (text == "" || own[len(own)-1] == text[len(text)-1] && own == text)
}

// Cell returns the value of a word, as it appears in the row's JSON. For Cells the text points into c. The
// text of a number or a time is put into the arena.
func (c *Column) Cell(word int64, a *Arena) expr.Cell {
	switch {
	case word == Null:
		return expr.Null()
	case c.Form == Cells:
		return expr.Cell{Text: c.Text(word), JSON: word&isJSON != 0}
	case c.Form == Booleans:
		return expr.Cell{Text: [...]string{"false", "true"}[word&1], JSON: true}
	}
	json := a.room(64)
	switch {
	case c.Form != Floats:
		json = c.formatWord(json, parquet.Int64Value(word))
	case c.kind == parquet.Float:
		json = appendFloat(json, float64(float32(floatOf(word))), 32)
	default:
		json = appendFloat(json, floatOf(word), 64)
	}
	text := a.keep(json)
	return expr.Cell{Text: strings.Trim(text, `"`), JSON: text[0] != '"'}
}

// OrdinaryFloat normalizes a word of Floats: NaN becomes null, and -0 becomes 0.
func OrdinaryFloat(word int64) int64 {
	switch word {
	case nanWord:
		return Null
	case negativeZero:
		return 0
	}
	return word
}

func floatWord(x float64) int64 {
	if math.IsNaN(x) {
		return nanWord
	}
	return flipNegative(int64(math.Float64bits(x)))
}

func floatOf(word int64) float64 { return math.Float64frombits(uint64(flipNegative(word))) }

func flipNegative(bits int64) int64 { return bits ^ int64(uint64(bits>>63)>>1) }

// Arena makes many short strings with few allocations. They stay valid. The zero value is ready to use.
type Arena struct {
	free []byte
	next int
}

// room returns an empty slice with a capacity of at least n. The caller appends to it, and passes the result to keep.
func (a *Arena) room(n int) []byte {
	if cap(a.free) < n {
		a.next = min(2*a.next+256, 32<<10)
		a.free = make([]byte, 0, max(a.next, n))
	}
	return a.free
}

func (a *Arena) keep(text []byte) string {
	a.free = text[len(text):]
	return unsafe.String(unsafe.SliceData(text), len(text))
}

// Clone returns a copy of text.
func (a *Arena) Clone(text string) string { return a.keep(append(a.room(len(text)), text...)) }

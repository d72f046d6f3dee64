package wire

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// What a batch can ask for each of its ranges.
const (
	ResultCount   = "count"
	ResultIDs     = "ids"
	ResultRecords = "records"
)

// ErrManyRanges is returned for a batch with more ranges than the caller allows.
var ErrManyRanges = errors.New("too many ranges")

// Batch is the body of POST /batch.
type Batch struct {
	Ranges  []span.Range
	Result  string
	Where   shardstore.Filter
	Partial bool
	// Params are the members filter, by, select and order, which are written as in a URL.
	Params url.Values
}

// ReadBatch reads a batch, and stops at the first range beyond maxRanges. It parses token
// by token, since decoding by reflection would take longer than answering the batch.
func ReadBatch(body io.Reader, maxRanges int, now time.Time) (Batch, error) {
	const shape = `a batch looks like {"ranges": [[from, to]], "result": "count"}`
	r := batchReader{Decoder: jsontext.NewDecoder(body), Batch: Batch{Result: ResultCount}, maxRanges: maxRanges, now: now}
	r.expect('{', shape)
	for r.more('}') {
		r.member(r.next().String())
	}
	if r.Ranges == nil {
		r.fail(errors.New("ranges is missing: " + shape))
	}
	if r.err == nil {
		if _, err := r.ReadToken(); !errors.Is(err, io.EOF) {
			r.err = errors.New("the body goes on after the batch")
		}
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](r.err); ok {
		r.err = fmt.Errorf("bad JSON after %d bytes: %w", syntax.ByteOffset, syntax.Err)
	}
	return r.Batch, r.err
}

// batchReader keeps its first error, and reads nothing after that.
type batchReader struct {
	*jsontext.Decoder
	Batch
	maxRanges int
	now       time.Time
	err       error
}

func (r *batchReader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *batchReader) next() (t jsontext.Token) {
	if r.err == nil {
		t, r.err = r.ReadToken()
	}
	return t
}

// expect reads a token of that kind. Any other token fails with rule as the message.
func (r *batchReader) expect(kind jsontext.Kind, rule string) jsontext.Token {
	t := r.next()
	if t.Kind() != kind && (r.err == nil || errors.Is(r.err, io.EOF)) {
		r.err = errors.New(rule)
	}
	return t
}

// more reports whether a list or an object has another item. If not, it reads the closing token.
func (r *batchReader) more(closing jsontext.Kind) bool {
	if r.err == nil && r.PeekKind() != closing {
		return true
	}
	r.next()
	return false
}

func (r *batchReader) member(name string) {
	switch name {
	case "ranges":
		r.Ranges = []span.Range{}
		r.expect('[', "ranges is a list of pairs [from, to]")
		for r.more(']') {
			r.addRange()
		}
	case "where":
		if r.PeekKind() == '"' {
			r.addCondition()
			return
		}
		r.expect('[', whereShape)
		for r.more(']') {
			r.addCondition()
		}
	case "filter", "by", "select", "order":
		if r.Params == nil {
			r.Params = url.Values{}
		}
		r.Params.Set(name, r.expect('"', name+" is a string").String())
	case "result":
		if r.Result = r.next().String(); r.Result != ResultCount && r.Result != ResultIDs && r.Result != ResultRecords {
			r.fail(fmt.Errorf("result is count, ids or records, not %.40q", r.Result))
		}
	case "partial":
		kind := r.next().Kind()
		if r.Partial = kind == 't'; !r.Partial && kind != 'f' {
			r.fail(errors.New("partial is true or false"))
		}
	default:
		r.fail(fmt.Errorf("unknown key %.40q: a batch has ranges, result, where, filter, by, select, order and partial", name))
	}
}

const (
	whereShape = `where is a condition such as "zone=z4", or a list of them`
	pairShape  = "a range is [from, to], each a time as a string or a number, or null"
)

func (r *batchReader) addCondition() {
	if t := r.expect('"', whereShape); r.err == nil {
		r.Where, r.err = appendCondition(r.Where, t.String())
	}
}

func (r *batchReader) addRange() {
	if len(r.Ranges) == r.maxRanges {
		r.fail(ErrManyRanges)
		return
	}
	r.expect('[', pairShape)
	pair := span.Range{Start: r.bound(span.Min), End: r.bound(span.Max)}
	r.expect(']', pairShape)
	if r.fail(pair.Check()); r.err != nil {
		r.err = fmt.Errorf("ranges[%d]: %w", len(r.Ranges), r.err)
	}
	r.Ranges = append(r.Ranges, pair)
}

// bound reads one side of a range. Null and "" are unbounded.
func (r *batchReader) bound(unbounded span.Time) (at span.Time) {
	t := r.next()
	switch kind, text := t.Kind(), t.String(); {
	case kind == 'n' || text == "":
		return unbounded
	case kind == '0':
		at, r.err = parseBound(withoutExponent(text), r.now, time.UTC)
	case kind == '"':
		at, r.err = parseBound(text, r.now, time.UTC)
	default:
		r.fail(errors.New(pairShape))
	}
	return at
}

// withoutExponent converts a number such as 1.7092836E9, which is how some languages
// write a float, to plain decimal.
func withoutExponent(number string) string {
	if !strings.ContainsAny(number, "eE") {
		return number
	}
	f, err := strconv.ParseFloat(number, 64)
	if err != nil {
		return number
	}
	return strconv.FormatFloat(f, 'f', -1, 64)
}

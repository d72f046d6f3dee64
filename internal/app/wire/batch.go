package wire

import (
	"errors"
	"fmt"
	"io"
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
}

// ReadBatch reads a batch, and stops at the first range beyond maxRanges. It parses token
// by token, since decoding by reflection would take longer than answering the batch.
func ReadBatch(body io.Reader, maxRanges int, now time.Time) (Batch, error) {
	r := batchReader{Decoder: jsontext.NewDecoder(body), Batch: Batch{Result: ResultCount}, maxRanges: maxRanges, now: now}
	err := r.read()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		err = fmt.Errorf("bad JSON after %d bytes: %w", syntax.ByteOffset, syntax.Err)
	}
	return r.Batch, err
}

type batchReader struct {
	*jsontext.Decoder
	Batch
	maxRanges int
	now       time.Time
}

func (r *batchReader) read() error {
	const shape = `a batch looks like {"ranges": [[from, to]], "result": "count"}`
	if err := r.expect('{', shape); err != nil {
		return err
	}
	for {
		name, err := r.ReadToken()
		if err != nil {
			return err
		}
		if name.Kind() == '}' {
			break
		}
		if err := r.member(name.String()); err != nil {
			return err
		}
	}
	if r.Ranges == nil {
		return errors.New("ranges is missing: " + shape)
	}
	if _, err := r.ReadToken(); !errors.Is(err, io.EOF) {
		return errors.New("the body goes on after the batch")
	}
	return nil
}

func (r *batchReader) member(name string) error {
	switch name {
	case "ranges":
		r.Ranges = []span.Range{}
		return r.list("ranges is a list of pairs [from, to]", r.addRange)
	case "where":
		if r.PeekKind() == '"' {
			return r.addCondition()
		}
		return r.list(whereShape, r.addCondition)
	case "result":
		t, err := r.ReadToken()
		if r.Result = t.String(); err == nil && r.Result != ResultCount && r.Result != ResultIDs && r.Result != ResultRecords {
			err = fmt.Errorf("result is count, ids or records, not %.40q", r.Result)
		}
		return err
	case "partial":
		if r.Partial = r.PeekKind() == 't'; r.Partial {
			return r.SkipValue()
		}
		return r.expect('f', "partial is true or false")
	}
	return fmt.Errorf("unknown key %.40q: a batch has ranges, result, where and partial", name)
}

// expect reads a token of that kind. For any other token, it returns rule as an error.
func (r *batchReader) expect(kind jsontext.Kind, rule string) error {
	t, err := r.ReadToken()
	if errors.Is(err, io.EOF) || err == nil && t.Kind() != kind {
		return errors.New(rule)
	}
	return err
}

func (r *batchReader) list(rule string, item func() error) error {
	err := r.expect('[', rule)
	for err == nil && r.PeekKind() != ']' {
		err = item()
	}
	if err != nil {
		return err
	}
	return r.expect(']', rule)
}

const whereShape = "where is a condition such as \"zone=z4\", or a list of them"

func (r *batchReader) addCondition() error {
	t, err := r.ReadToken()
	if err != nil {
		return err
	}
	if t.Kind() != '"' {
		return errors.New(whereShape)
	}
	r.Where, err = appendCondition(r.Where, t.String())
	return err
}

func (r *batchReader) addRange() error {
	if len(r.Ranges) == r.maxRanges {
		return ErrManyRanges
	}
	pair, err := r.pair()
	if err != nil {
		return fmt.Errorf("ranges[%d]: %w", len(r.Ranges), err)
	}
	r.Ranges = append(r.Ranges, pair)
	return nil
}

const pairShape = "a range is [from, to], each a time as a string or a number, or null"

func (r *batchReader) pair() (pair span.Range, err error) {
	if err = r.expect('[', pairShape); err != nil {
		return pair, err
	}
	if pair.Start, err = r.bound(span.Min); err != nil {
		return pair, err
	}
	if pair.End, err = r.bound(span.Max); err != nil {
		return pair, err
	}
	if err = r.expect(']', pairShape); err != nil {
		return pair, err
	}
	return pair, pair.Check()
}

// bound reads one side of a range. Null and "" are unbounded.
func (r *batchReader) bound(unbounded span.Time) (span.Time, error) {
	t, err := r.ReadToken()
	if err != nil {
		return 0, err
	}
	switch kind, text := t.Kind(), t.String(); {
	case kind == 'n' || text == "":
		return unbounded, nil
	case kind == '0':
		return span.Parse(withoutExponent(text), r.now)
	case kind == '"':
		return span.Parse(text, r.now)
	}
	return 0, errors.New(pairShape)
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

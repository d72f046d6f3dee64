package jsonstore

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

// ErrTooLarge marks replies that together exceed the description's max_bytes.
var ErrTooLarge = errors.New("the replies exceed proxy.max_bytes")

// Question is one GET request, which may go to several stores concurrently.
type Question struct {
	// Range contains every row that a service might return for the request.
	Range span.Range
	// Incoming is the headers of the request being served, and Via the proxies that it came
	// through.
	Incoming http.Header
	Via      []string
	// Hold, if set, is called as memory is used, and may refuse it. Calls are not concurrent.
	Hold func(bytes int64) error

	d      *Description
	path   string
	params url.Values
	to     span.Time // the value of the end parameter, which may be before Range.End
	limit  int       // 0 for none

	mu   sync.Mutex
	used int64
}

// Question parses a request. The path is escaped.
func (d *Description) Question(path string, params url.Values) (*Question, error) {
	if hasDotDot(path) {
		return nil, errors.New(`the path may not have ".." in it`)
	}
	q := &Question{Range: span.All(), d: d, path: path, params: params, to: span.Max}
	for _, name := range []string{d.From, d.To, d.limitParam()} {
		if len(params[name]) > 1 {
			return nil, fmt.Errorf("%s is given more than once", name)
		}
	}
	for _, name := range []string{d.From, d.To} {
		text := params.Get(name)
		t, ok := d.paramFormat.read(text)
		switch at := span.FromTime(t); {
		case text == "":
		case !ok:
			return nil, fmt.Errorf("%s is a time such as %s, not %.60q", name, d.paramFormat.write(54*year), text)
		case name == d.From:
			q.Range.Start = at
		case d.EndInclusive:
			q.to, q.Range.End = at, d.paramFormat.floor(at)+d.paramFormat.step
		default:
			q.to = span.FromTime(t.Add(time.Microsecond - 1))
			q.Range.End = q.to
		}
	}
	if q.to < q.Range.Start {
		return nil, fmt.Errorf("%s is before %s", d.To, d.From)
	}
	if name := d.limitParam(); name != "" {
		n, _ := strconv.Atoi(params.Get(name)) // any other value is the service's to judge
		q.limit = max(n, 0)
	}
	return q, nil
}

// RecordsQuestion returns the question for all rows at the description's path.
func (d *Description) RecordsQuestion() (*Question, error) {
	if d.records == nil {
		return nil, errors.New("dataset.yaml names no proxy.path at which its rows can be read as records: ask /proxy/{dataset}/… instead")
	}
	q, err := d.Question(d.records.EscapedPath(), d.records.Query())
	if err != nil {
		return nil, err
	}
	if q.Range != span.All() {
		return nil, errors.New("the query may not have a time range: state that in the descriptors")
	}
	if q.limit > 0 {
		return nil, fmt.Errorf("the query may not have %s, which would leave records out", d.limitParam())
	}
	return q, q.Mergeable()
}

// hasDotDot reports whether any server might find a ".." segment in path: some decode twice, read a
// backslash as a slash, or drop what follows a semicolon.
func hasDotDot(path string) bool {
	decode := strings.NewReplacer("%25", "%", "%2e", ".", "%2f", "/", "%5c", "/", "%3b", "/", "%00", "/", "%20", "", `\`, "/", ";", "/")
	path = strings.ToLower(path)
	for range 4 {
		path = decode.Replace(path)
	}
	return strings.Contains("/"+path+"/", "/../")
}

// Mergeable returns an error if q has a cursor or an offset, which are valid for one store only.
func (q *Question) Mergeable() error {
	for _, p := range [][2]string{{q.d.Cursor, ""}, {"offset", "0"}, {"skip", "0"}, {"page", "1"}} {
		name, first := p[0], p[1]
		text := q.params.Get(name)
		if _, err := strconv.Atoi(text); name != "" && text != "" && text != first && (err == nil || name == q.d.Cursor) {
			return fmt.Errorf("%s names a position in one shard's answer, and can't apply to a merged answer: narrow the range instead", name)
		}
	}
	return nil
}

// clip returns the parameters for a shard that covers r, and whether they ask
// for nothing outside it.
func (q *Question) clip(r span.Range) (params url.Values, exact bool) {
	d := q.d
	params, exact = url.Values{}, true
	maps.Copy(params, q.params)
	if r.Start > q.Range.Start && r.Start.Valid() {
		from := d.paramFormat.floor(r.Start)
		exact = from == r.Start
		if from > q.Range.Start {
			params.Set(d.From, d.paramFormat.write(from))
		}
	}
	if r.End < q.Range.End && r.End.Valid() {
		// An inclusive end isn't set a step back: rows may lie between two steps.
		to := d.paramFormat.ceil(r.End)
		exact = exact && to == r.End && !d.EndInclusive
		if to < q.to && to.Valid() {
			params.Set(d.To, d.paramFormat.write(to))
		}
	}
	return params, exact
}

// charge adds n more bytes to the memory limits.
func (q *Question) charge(n int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used += int64(n); q.used > q.d.maxBytes {
		return fmt.Errorf("%w, %s: ask for a shorter range", ErrTooLarge, humanize.IBytes(uint64(q.d.maxBytes)))
	}
	if q.Hold != nil {
		return q.Hold(2 * int64(n)) // the merged reply is a copy
	}
	return nil
}

const fieldBytes = 48 // the memory of a field, beside its text

// Records returns the part's rows as points, in key order.
func (q *Question) Records(part *Part) ([]shardstore.Record, error) {
	if len(part.Warnings) > 0 { // a scan can't return warnings
		return nil, descriptor.RemoteErrorf("its reply may be incomplete, since %s. If that leaves no row out, list it under proxy.ignore", part.Warnings[0])
	}
	d := q.d
	records, copies := make([]shardstore.Record, len(part.rows)), map[[sha256.Size]byte]int{}
	for i, row := range part.rows {
		r := &records[i]
		r.Start = span.FromTime(row.at)
		r.End, r.Fields = r.Start, d.fieldsOf(row)
		if d.ID == "" { // equal rows have the same time, so every query numbers them alike
			sum := sha256.Sum256(row.value)
			copies[sum]++
			r.ID = fmt.Sprintf("%x-%d", sum[:12], copies[sum])
		} else if id := row.value.at(d.id); string(id) != "null" {
			r.ID = id.text()
		}
		if err := r.Check(); err != nil {
			return nil, descriptor.RemoteErrorf("its row at %s is not a valid record: %w", r.Start, err)
		}
		if err := q.charge(len(row.value) + fieldBytes*len(r.Fields)); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
	for i := 1; i < len(records); i++ {
		if records[i].Key() == records[i-1].Key() {
			return nil, descriptor.RemoteErrorf("two of its rows at %s have the same %s: name another id, or none", records[i].Start, d.ID)
		}
	}
	return records, nil
}

// fieldsOf returns the row's fields. It leaves out the id, and the time unless that has digits
// finer than a microsecond.
func (d *Description) fieldsOf(r row) (fields []shardstore.Field) {
	for name, member := range r.value.at(d.fields).members() {
		switch {
		case d.Fields == "" && (name == d.ID && d.ID != "" || name == d.Time && r.at.Nanosecond()%1000 == 0):
		case member.is('"'):
			fields = append(fields, shardstore.Field{Name: name, Value: member.text()})
		default:
			var compact bytes.Buffer
			_ = json.Compact(&compact, member) // it is valid
			fields = append(fields, shardstore.Field{Name: name, Value: compact.String(), Type: shardstore.JSON})
		}
	}
	return fields
}

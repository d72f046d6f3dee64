package jsonstore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
)

const (
	maxPages    = 10_000
	maxWarnings = 3   // per store
	rowBytes    = 128 // the memory of a fetched and merged row, beside its text
)

// ErrFixed marks a parameter that the client can't set, because the descriptor does.
var ErrFixed = errors.New("can't be given, since the shard's url sets it")

// Store is one service.
type Store struct {
	*descriptor.Client
	// Description is nil if dataset.yaml has none.
	Description *Description
}

// Source is a shard that is a [Store].
type Source interface{ Store() *Store }

// ErrUndescribed is the error for reading a store that has no description.
var ErrUndescribed = errors.New("dataset.yaml has no proxy section that says how to ask an http shard")

// Part is one store's share of an answer.
type Part struct {
	// Warnings are those in the store's replies.
	Warnings []string

	rows     []row
	envelope value // the JSON of the last page
	onPage   int   // the rows on the last page, before filtering
	sent     int   // the rows on all pages, before filtering
}

type row struct {
	value
	at   time.Time
	part int // the index of its part, during a merge
}

// Verbatim is a store's reply that needs no change. It must be closed.
type Verbatim struct {
	Status int
	Header http.Header
	Length int64 // -1 if unknown
	io.Reader
	io.Closer
}

// Fetch returns the rows that q asks for within r.
func (s *Store) Fetch(ctx context.Context, q *Question, r span.Range) (*Part, error) {
	part, _, err := s.fetch(ctx, q, r, false)
	return part, err
}

// Relay is Fetch for a question that goes to one store only. It returns the store's reply
// instead of a part, unless rows must be filtered or more pages fetched.
func (s *Store) Relay(ctx context.Context, q *Question, r span.Range) (*Part, *Verbatim, error) {
	return s.fetch(ctx, q, r, true)
}

func (s *Store) fetch(ctx context.Context, q *Question, r span.Range, alone bool) (*Part, *Verbatim, error) {
	d := q.d
	params, exact := q.clip(r)
	for name := range params {
		if s.Sets(name) {
			return nil, nil, fmt.Errorf("%s %w", name, ErrFixed)
		}
	}
	request := q.request(params)
	allPages, cancel := s.Limit(ctx) // one timeout for all pages
	defer cancel()
	reply, err := s.Do(ctx, request)
	if err != nil {
		return nil, nil, err
	}
	switch {
	case alone && reply.StatusCode >= http.StatusBadRequest:
		defer reply.Close()
		return nil, buffered(reply, []byte(reply.Quote(string(reply.ErrorBody())))), nil
	case alone && exact && succeeded(reply) && !d.paged() && d.FullPage == 0 && nextLink(reply.Header) == "":
		return nil, &Verbatim{reply.StatusCode, reply.Header, reply.ContentLength, reply, reply}, nil
	}

	c := collector{Question: q, within: r.Intersect(q.Range), part: &Part{}, sorted: true}
	for seen := map[string]bool{}; ; {
		body, err := q.read(reply)
		if err != nil {
			return nil, nil, err
		}
		p := d.page(reply, body)
		if alone && exact && len(seen) == 0 && p.next == "" && d.FullPage == 0 && p.more == "" {
			return nil, buffered(reply, body), nil
		}
		if err := cmp.Or(c.add(p), p.incomplete); err != nil {
			return nil, nil, err
		}
		switch {
		case p.next == "" || c.full():
			if err = c.finish(p); err == nil {
				err = c.checkTotals(allPages, s, p)
			}
			return c.part, nil, err
		case seen[p.next]:
			return nil, nil, descriptor.RemoteErrorf("its next-page links go round in a circle")
		case len(seen)+1 == maxPages:
			return nil, nil, descriptor.RemoteErrorf("it has more than %d pages: ask for larger ones, or a shorter range", maxPages)
		}
		seen[p.next] = true
		if d.Cursor != "" {
			params.Set(d.Cursor, p.next)
		} else if request.Path, request.Query, err = s.Follow(reply, p.next); err != nil || hasDotDot(request.Path) {
			return nil, nil, descriptor.RemoteErrorf("its next page lies outside its url, and isn't followed")
		}
		if reply, err = s.Do(allPages, request); err != nil {
			return nil, nil, err
		}
	}
}

func (q *Question) request(params url.Values) descriptor.Request {
	header := http.Header{"Accept": {q.d.MediaType()}, "Via": append(slices.Clone(q.Via), "1.1 timesplice")}
	return descriptor.Request{Path: q.path, Query: params, Header: header, Incoming: q.Incoming}
}

func succeeded(reply *descriptor.Reply) bool {
	return reply.StatusCode == http.StatusOK || reply.StatusCode == http.StatusNoContent
}

func buffered(reply *descriptor.Reply, body []byte) *Verbatim {
	reader := bytes.NewReader(body)
	return &Verbatim{reply.StatusCode, reply.Header, int64(len(body)), reader, io.NopCloser(reader)}
}

// read returns the body of a successful reply, and closes the reply.
func (q *Question) read(reply *descriptor.Reply) ([]byte, error) {
	defer reply.Close()
	if !succeeded(reply) {
		return nil, reply.Unwanted(nil)
	}
	return io.ReadAll(metered{reply, q})
}

// metered charges what is read to the question's memory limit.
type metered struct {
	io.Reader
	q *Question
}

func (m metered) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	if tooLarge := m.q.charge(n); tooLarge != nil {
		return n, tooLarge
	}
	return n, err
}

// collector gathers the pages of one store.
type collector struct {
	*Question
	within   span.Range
	part     *Part
	last     time.Time
	sorted   bool // so far the rows are in the description's order
	overshot bool // a row lay past the range, in that order
}

func (c *collector) add(p *page) error {
	c.part.envelope, c.part.onPage = p.root, 0
	for _, w := range p.warnings {
		if len(c.part.Warnings) < maxWarnings && !slices.Contains(c.part.Warnings, w) {
			c.part.Warnings = append(c.part.Warnings, w)
		}
	}
	return p.each(func(v value) error {
		at, err := p.timeOf(v)
		if err != nil {
			return err
		}
		c.sorted = c.sorted && (c.part.sent == 0 || c.d.compare(c.last, at) <= 0)
		c.last = at
		c.part.onPage++
		c.part.sent++
		switch t := span.FromTime(at); {
		case c.within.Contains(t):
			c.part.rows = append(c.part.rows, row{value: v, at: at})
			return c.charge(rowBytes)
		case 0 < t && t < year && c.within.Start > 10*year && c.within.Start.Valid() && c.d.rowFormat.perSecond > 1:
			// The unit is probably wrong, and every row would be silently filtered out.
			return descriptor.RemoteErrorf("a row's time reads as %s: is time_format really %s?", t, c.d.rowFormat.name)
		default:
			c.overshot = c.overshot || (t >= c.within.End) != c.d.newestFirst
			return nil
		}
	})
}

// full reports whether the limit is reached, so that no later row can be in the answer.
func (c *collector) full() bool {
	limitApplied := c.d.Limit != "" || c.part.onPage <= c.limit
	return c.limit > 0 && limitApplied && c.sorted && (len(c.part.rows) >= c.limit || c.overshot)
}

// finish returns an error if the store may have omitted a row of the answer.
func (c *collector) finish(last *page) error {
	capped := c.limit > 0 && c.part.onPage == c.limit
	switch {
	case c.full():
	case capped && !c.sorted:
		return descriptor.RemoteErrorf("%s cut its rows short, and they aren't in the order that proxy.order says", c.d.limitParam())
	case capped:
		return descriptor.RemoteErrorf("%s cut its rows short, and some lay outside its range: raise it", c.d.limitParam())
	case last.more != "":
		return descriptor.RemoteErrorf("its reply is one page of several, as %s shows: say in dataset.yaml how pages are followed, or list that under proxy.ignore", last.more)
	case c.d.FullPage > 0 && c.part.onPage >= c.d.FullPage:
		return descriptor.RemoteErrorf("its reply has %d rows, a full page, so more may exist: ask for a shorter range", c.part.onPage)
	}
	return nil
}

// checkTotals returns an error if a total on the last page is greater than the number of rows
// sent. A total may also count something else, such as the rows of all time. To find out, it
// queries the smallest range of time, and sees whether the total then equals the rows.
func (c *collector) checkTotals(ctx context.Context, s *Store, last *page) error {
	totals := last.totals
	maps.DeleteFunc(totals, func(_ string, n int) bool { return n <= c.part.sent })
	if len(totals) == 0 || c.part.sent == 0 || c.full() || c.Mergeable() != nil {
		return nil
	}
	at := c.d.paramFormat.floor(span.FromTime(c.last))
	params := url.Values{}
	maps.Copy(params, c.params)
	params.Set(c.d.From, c.d.paramFormat.write(at))
	params.Set(c.d.To, c.d.paramFormat.write(at+c.d.paramFormat.step))
	reply, err := s.Do(ctx, c.request(params))
	if err != nil {
		return err
	}
	body, err := c.read(reply)
	if err != nil {
		return err
	}
	probe, rows := c.d.page(reply, body), 0
	if err := probe.each(func(value) error { rows++; return nil }); err != nil {
		return err
	}
	alsoTruncated, counted := rows >= c.part.sent && rows > 1, probe.totals
	for _, place := range slices.Sorted(maps.Keys(totals)) {
		if counted[place] == rows || alsoTruncated {
			return descriptor.RemoteErrorf("it sent %d rows, and its %q is %d: ask for a shorter range, or say in dataset.yaml how pages are followed. "+
				"If that isn't a count of the range's rows, list it under proxy.ignore", c.part.sent, place, totals[place])
		}
	}
	return nil
}

func (d *Description) compare(a, b time.Time) int {
	if d.newestFirst {
		return b.Compare(a)
	}
	return a.Compare(b)
}

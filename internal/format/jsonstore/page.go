package jsonstore

import (
	"bytes"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

var (
	link    = regexp.MustCompile(`<([^>]*)>([^<]*)`)
	relNext = regexp.MustCompile(`(?i);\s*rel\s*=\s*(next\b|"([^"]*\s)?next[\s"])`)
)

// page is one reply of a store.
type page struct {
	d     *Description
	reply *descriptor.Reply // closed
	body  []byte
	root  value  // nil for lines, and for what isn't JSON
	next  string // the token or link for the next page
}

func (d *Description) page(reply *descriptor.Reply, body []byte) *page {
	p := &page{d: d, reply: reply, body: body}
	if !d.Lines {
		if root, ok := parseValue(body); ok {
			p.root = root
		}
	}
	if d.LinkHeader {
		p.next = nextLink(reply.Header)
	} else if d.Next != "" {
		if next := p.root.at(d.next); !next.blank() {
			p.next = next.text()
		}
	}
	return p
}

func nextLink(header http.Header) string {
	for _, m := range link.FindAllStringSubmatch(strings.Join(header.Values("Link"), ","), -1) {
		if relNext.MatchString(m[2]) {
			return m[1]
		}
	}
	return ""
}

// each visits the rows.
func (p *page) each(visit func(value) error) error {
	if p.d.Lines {
		for line := range bytes.Lines(p.body) {
			if v, ok := parseValue(line); !ok && len(v) > 0 {
				return descriptor.RemoteErrorf("a line of its reply is not JSON")
			} else if ok {
				if err := visit(v); err != nil {
					return err
				}
			}
		}
		return nil
	}
	rows := p.root.at(p.d.rows)
	switch {
	case p.reply.StatusCode == http.StatusNoContent || string(rows) == "null":
	case p.root == nil:
		return descriptor.RemoteErrorf("its reply is not one whole JSON value")
	case !rows.is('['):
		return descriptor.RemoteErrorf("its reply has no array of rows at %q", "."+strings.Join(p.d.rows, "."))
	}
	for _, v := range rows.members() {
		if err := visit(v); err != nil {
			return err
		}
	}
	return nil
}

func (p *page) timeOf(row value) (time.Time, error) {
	v := row.at(p.d.time)
	if v.is('[') { // as in a time series exported one sample per row
		var times []value
		for _, t := range v.members() {
			times = append(times, t)
		}
		if len(times) != 1 {
			return time.Time{}, descriptor.RemoteErrorf("a row has %d times at %q, and must have one", len(times), p.d.Time)
		}
		v = times[0]
	}
	if v == nil {
		return time.Time{}, descriptor.RemoteErrorf("a row has no time at %q", p.d.Time)
	}
	text := v.text()
	t, ok := p.d.rowFormat.read(text)
	if !ok && p.d.TimeFormat == "" { // a date is unambiguous whatever the format
		t, ok = timeFormat{layout: time.RFC3339}.read(text)
	}
	if !ok {
		return t, descriptor.RemoteErrorf("a row's time, %.60q, can't be read as %s: set time_format", p.reply.Quote(text), p.d.rowFormat.name)
	}
	return t, nil
}

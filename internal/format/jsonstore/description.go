// Package jsonstore reads timestamped rows from a JSON-over-HTTP service, as the proxy
// section of dataset.yaml describes it, and merges the replies of several services.
//
// A time bound from the client goes to the service as it was written. A bound of the
// shard is rounded outward to the service's time format, and the rows are then filtered
// by the exact bound, so no row is lost or repeated where two shards meet. A fetch
// returns all pages or an error. A row's bytes are never rewritten.
package jsonstore

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/timesplice/timesplice/internal/base/bytesize"
)

const defaultMaxBytes = 128 << 20

// section is the YAML form of a [Description]. docs/proxy.md explains the keys.
type section struct {
	From         string `yaml:"from"`
	To           string `yaml:"to"`
	Format       string `yaml:"format"`
	EndInclusive bool   `yaml:"end_inclusive"`

	Rows       string `yaml:"rows"`
	Lines      bool   `yaml:"lines"`
	Time       string `yaml:"time"`
	TimeFormat string `yaml:"time_format"`
	Order      string `yaml:"order"`
	Limit      string `yaml:"limit"`

	Next       string   `yaml:"next"`
	Cursor     string   `yaml:"cursor"`
	LinkHeader bool     `yaml:"link_header"`
	FullPage   int      `yaml:"full_page"`
	MaxBytes   string   `yaml:"max_bytes"`
	Ignore     []string `yaml:"ignore"`

	Path    string   `yaml:"path"`
	ID      string   `yaml:"id"`
	Fields  string   `yaml:"fields"`
	Columns []string `yaml:"columns"`
}

// Description says how to query the services of one dataset, and how to read their replies.
type Description struct {
	section
	paramFormat, rowFormat       timeFormat
	rows, time, next, id, fields path
	newestFirst                  bool
	maxBytes                     int64
	records                      *url.URL // Path, parsed
}

// Describe decodes and validates the proxy section.
func Describe(decode func(into any) error) (*Description, error) {
	d := &Description{maxBytes: defaultMaxBytes}
	if err := decode(&d.section); err != nil {
		return nil, err
	}
	d.rows, d.time, d.next = parsePath(d.Rows), parsePath(d.Time), parsePath(d.Next)
	d.id, d.fields, d.newestFirst = parsePath(d.ID), parsePath(d.Fields), d.Order == "newest_first"
	var err, badFormat, badRowFormat error
	d.paramFormat, badFormat = timeFormatOf("format", cmp.Or(d.Format, "rfc3339"))
	d.rowFormat, badRowFormat = timeFormatOf("time_format", cmp.Or(d.TimeFormat, d.paramFormat.name))
	if err := cmp.Or(d.check(), badFormat, badRowFormat); err != nil {
		return nil, err
	}
	if d.MaxBytes != "" {
		if d.maxBytes, err = bytesize.Parse(d.MaxBytes, 1); err != nil {
			return nil, fmt.Errorf("max_bytes: %w", err)
		}
	}
	if d.Path != "" {
		if d.records, err = url.Parse(d.Path); err == nil {
			_, err = url.ParseQuery(d.records.RawQuery)
		}
		if err != nil || d.records.Scheme != "" || d.records.Host != "" {
			return nil, errors.New("path is appended to each descriptor's url, and must look like /events?type=all")
		}
		if _, err := d.RecordsQuestion(); err != nil {
			return nil, fmt.Errorf("path: %w", err)
		}
	}
	return d, nil
}

func (d *Description) check() error {
	switch {
	case d.From == "" || d.To == "" || d.From == d.To:
		return errors.New("from and to must name the two parameters that carry the range")
	case d.Time == "":
		return errors.New("time must name the field, or the index, of a row's time")
	case d.Lines && (len(d.rows) > 0 || d.Next != ""):
		return errors.New("with lines, each line is a row, so there is no place for rows or next")
	case d.Next != "" && len(d.rows) == 0:
		return errors.New("next lies beside the rows, so rows must say where those are")
	case d.Cursor != "" && d.Next == "":
		return errors.New("cursor needs next, the field that holds its value")
	case d.Next != "" && d.LinkHeader:
		return errors.New("give next or link_header, not both")
	case d.Order != "" && d.Order != "oldest_first" && !d.newestFirst:
		return fmt.Errorf("order is oldest_first or newest_first, not %q", d.Order)
	case d.FullPage < 0:
		return errors.New("full_page can't be negative")
	}
	return nil
}

func (d *Description) paged() bool { return d.Next != "" || d.LinkHeader }

// limitParam returns the parameter that limits the rows of an answer. For a paged service, a
// parameter called limit is taken as the page size unless the description names it.
func (d *Description) limitParam() string {
	if d.Limit == "" && !d.paged() {
		return "limit"
	}
	return d.Limit
}

// MediaType returns the media type of the service's replies.
func (d *Description) MediaType() string {
	if d.Lines {
		return "application/x-ndjson"
	}
	return "application/json"
}

// path locates a value inside JSON, by member names and array indexes.
type path []string

func parsePath(text string) path {
	if text = strings.TrimPrefix(text, "."); text == "" {
		return nil
	}
	return strings.Split(text, ".")
}

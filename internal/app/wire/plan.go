package wire

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
)

// MaxBuckets limits the size of a plan, to about 11 MB of JSON.
const MaxBuckets = 100_000

// Plan is the reply to GET /plan. In a plan ahead, its figures are those of the forecast.
type Plan struct {
	Splitters  []span.Time `json:"splitters"`
	Buckets    []Bucket    `json:"buckets"`
	MaxRecords int         `json:"max_records"`        // in the largest bucket
	MaxBytes   int         `json:"max_bytes,omitzero"` // likewise, in a plan by bytes
	Records    int         `json:"records"`
	Copies     int         `json:"copies"` // the extra copies of crossing records
	// For comparison: the largest bucket if all were equally long, had equally many starts, could
	// be cut at any instant, or were calendar periods. In a plan by bytes, these count bytes.
	EqualWidths int       `json:"equal_widths"`
	EqualStarts int       `json:"equal_starts"`
	Unaligned   int       `json:"unaligned,omitzero"`
	Calendar    *Calendar `json:"calendar,omitempty"`

	ByStart  bool          `json:"by_start"`
	Align    calendar.Unit `json:"align,omitempty"`
	TZ       string        `json:"tz,omitempty"`    // empty if the query has no zone
	Starts   span.Range    `json:"starts,omitzero"` // the range in which the records start; zero without TZ
	Raised   *Raised       `json:"raised,omitempty"`
	Notices  []string      `json:"notices"`
	Load     *Load         `json:"load,omitempty"` // of the past, also in a plan ahead
	Forecast *Outlook      `json:"forecast,omitempty"`
	Table    *Table        `json:"table,omitempty"`
}

// Largest returns the largest bucket in the unit that the plan evens out: bytes or records.
func (p *Plan) Largest() int { return cmp.Or(p.MaxBytes, p.MaxRecords) }

// Size returns a bucket's size in that unit, and in a plan ahead the range to expect.
func (p *Plan) Size(b Bucket) (size, low, high int) {
	switch {
	case p.MaxBytes > 0:
		return b.Bytes, b.LowBytes, b.HighBytes
	case b.Low != nil && b.High != nil:
		return b.Records, *b.Low, *b.High
	}
	return b.Records, 0, 0
}

// Partitions returns the buckets as a table's partitions. Those without a name are numbered. The
// last of an aligned plan ends with the period of the last start, where a plan ahead would begin.
func (p *Plan) Partitions() []Bucket {
	partitions := slices.Clone(p.Buckets)
	digits := len(strconv.Itoa(len(partitions)))
	for i, b := range partitions {
		partitions[i].Name = cmp.Or(b.Name, fmt.Sprintf("p%0*d", digits, i+1))
		if zone, err := ParseZone(p.TZ); b.Name != "" && b.End == span.Max && !p.Starts.Empty() && err == nil {
			partitions[i].End = calendar.Grid{Unit: p.Align, Zone: zone}.Ceil(p.Starts.End)
		}
	}
	return partitions
}

// Bucket is a range and the records that overlap it.
type Bucket struct {
	Name string `json:"name,omitempty"` // by its local start, if the cuts are aligned
	span.Range
	Records int `json:"records"`
	Bytes   int `json:"bytes,omitzero"`
	// In a plan ahead, the ranges to expect.
	Low       *int `json:"low,omitempty"`
	High      *int `json:"high,omitempty"`
	LowBytes  int  `json:"low_bytes,omitzero"`
	HighBytes int  `json:"high_bytes,omitzero"`
}

// UnmarshalJSON reads a null start or end as unbounded.
func (b *Bucket) UnmarshalJSON(data []byte) error {
	type plain Bucket
	*b = Bucket{Range: span.All()}
	return json.Unmarshal(data, (*plain)(b))
}

// Raised says that max_records or max_bytes was raised, because no plan can meet it.
type Raised struct {
	From int       `json:"from"` // the limit asked for
	To   int       `json:"to"`   // the smallest possible
	At   span.Time `json:"at"`   // the first instant at which that many records overlap
}

// Load divides a range into equal steps, and counts the records that overlap each.
type Load struct {
	span.Range
	Records []int `json:"records"`
}

// Calendar is how the calendar's periods would cut the same records.
type Calendar struct {
	Unit    string `json:"unit"` // hour, day, week, month, quarter or year
	Buckets int    `json:"buckets"`
	Largest int    `json:"largest"`
}

// Outlook says what a plan ahead rests on.
type Outlook struct {
	History  span.Range    `json:"history"` // the whole days that it was fitted on
	Trend    string        `json:"trend"`
	Coverage float64       `json:"coverage"` // the share of buckets that should end between low and high
	Backtest *Backtest     `json:"backtest,omitempty"`
	Load     *ExpectedLoad `json:"load,omitempty"`
}

// Backtest is how the same method would have planned a range of the past, from the time before it.
type Backtest struct {
	span.Range
	Buckets  int `json:"buckets"`
	Expected int `json:"expected"` // in all
	Actual   int `json:"actual"`
	// The largest bucket over an even share: the plan's, and that of as many equally long buckets.
	Largest      float64 `json:"largest"`
	Baseline     float64 `json:"baseline"`
	BaselineName string  `json:"baseline_name"`
}

// ExpectedLoad continues a plan's [Load] in the same steps, with the range to expect in each.
type ExpectedLoad struct {
	Load
	Low  []int `json:"low"`
	High []int `json:"high"`
}

// Table is a live PostgreSQL table as it is today. Only the command plans for one.
type Table struct {
	Name       string      `json:"name"`
	Kind       string      `json:"kind"`
	Column     string      `json:"column"`
	Type       string      `json:"type"`
	Bytes      int         `json:"bytes"`
	Share      float64     `json:"share"` // of its pages that were read: 1 unless it was sampled
	Partitions []Partition `json:"partitions"`
	Statements string      `json:"-"` // that take it to the plan, if they were asked for
}

// Partition is one of a table's partitions.
type Partition struct {
	Name string `json:"name"`
	span.Range
	Default bool `json:"default,omitzero"`
	Records *int `json:"records"` // nil if unknown
	Bytes   int  `json:"bytes"`
}

// Rebalanced is the reply to POST /rebalance: a [router.Rebalanced] that a client can decode.
type Rebalanced struct {
	router.Outcome
	Before      []Planned     `json:"before"`
	After       []Planned     `json:"after"`
	Align       calendar.Unit `json:"align,omitempty"`
	TZ          string        `json:"tz,omitempty"`
	Fingerprint string        `json:"fingerprint,omitempty"`
}

// Planned is a shard before or after a rebalance.
type Planned router.Planned

// UnmarshalJSON reads a null start or end as unbounded.
func (p *Planned) UnmarshalJSON(data []byte) error {
	*p = Planned{Range: span.All()}
	return json.Unmarshal(data, (*router.Planned)(p))
}

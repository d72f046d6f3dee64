package wire

import (
	"encoding/json"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
)

// MaxBuckets bounds a plan, and with it the reply: about 11 MB of JSON.
const MaxBuckets = 100_000

// Plan is the reply to GET /plan.
type Plan struct {
	Splitters  []span.Time `json:"splitters"`
	Buckets    []Bucket    `json:"buckets"`
	MaxRecords int         `json:"max_records"` // in the largest bucket
	Records    int         `json:"records"`
	Copies     int         `json:"copies"` // what the buckets hold beyond Records
	// The largest bucket under two simpler ways of cutting.
	EqualWidths int `json:"equal_widths"`
	EqualStarts int `json:"equal_starts"`

	ByStart bool     `json:"by_start"`
	Raised  *Raised  `json:"raised,omitempty"`
	Notices []string `json:"notices"`
	Load    *Load    `json:"load,omitempty"`
}

// Bucket is a range and the number of records that overlap it.
type Bucket struct {
	span.Range
	Records int `json:"records"`
}

// UnmarshalJSON reads a null start or end as the matching end of time.
func (b *Bucket) UnmarshalJSON(data []byte) error {
	type plain Bucket
	*b = Bucket{Range: span.All()}
	return json.Unmarshal(data, (*plain)(b))
}

// Raised describes a limit that no plan can meet.
type Raised struct {
	From int       `json:"from"` // the limit asked for
	To   int       `json:"to"`   // the smallest possible
	At   span.Time `json:"at"`   // the first instant at which that many records overlap
}

// Load is how many records overlap each of the equal steps of a range.
type Load struct {
	span.Range
	Records []int `json:"records"`
}

// PlanQuery is what GET /plan asks for.
type PlanQuery struct {
	Goal    splitplan.Goal
	ByStart bool // count each record at its start alone
	Load    bool // include the load over time
}

// Answer puts the report for q in its shape. It fails beyond [MaxBuckets].
func (q PlanQuery) Answer(r splitplan.Report) (*Plan, error) {
	if len(r.Sizes) > MaxBuckets {
		return nil, fmt.Errorf("that limit takes %d buckets, and a plan has at most %d: raise it", len(r.Sizes), MaxBuckets)
	}
	p := &Plan{
		Splitters:  append([]span.Time{}, r.Splitters...),
		MaxRecords: r.Largest(), Records: r.Records, Copies: r.Stored() - r.Records,
		EqualWidths: r.EqualWidths, EqualStarts: r.EqualStarts,
		ByStart: q.ByStart, Notices: append([]string{}, r.Notices...),
	}
	for i, bucket := range r.Buckets() {
		p.Buckets = append(p.Buckets, Bucket{bucket, r.Sizes[i]})
	}
	if r.Raise.Raised() {
		p.Raised = &Raised{r.Raise.From, r.Raise.To, r.Raise.At}
		p.Notices = append(p.Notices, r.Raise.String())
	}
	if q.Goal.MaxRecords > 0 && p.Copies > p.Records {
		p.Notices = append(p.Notices, "copies more than double what is stored, so an import or a rebalance would raise this limit")
	}
	if q.Load && len(r.Load) > 0 {
		p.Load = &Load{r.Span, r.Load}
	}
	return p, nil
}

package wire

import (
	"encoding/json"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/splitplan"
)

// MaxBuckets limits the size of a plan, to about 11 MB of JSON.
const MaxBuckets = 100_000

// Plan is the reply to GET /plan.
type Plan struct {
	Splitters  []span.Time `json:"splitters"`
	Buckets    []Bucket    `json:"buckets"`
	MaxRecords int         `json:"max_records"` // in the largest bucket
	Records    int         `json:"records"`
	Copies     int         `json:"copies"` // the extra copies of crossing records
	// For comparison: the largest bucket if all were equally long, or had equally many starts.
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

// UnmarshalJSON reads a null start or end as unbounded.
func (b *Bucket) UnmarshalJSON(data []byte) error {
	type plain Bucket
	*b = Bucket{Range: span.All()}
	return json.Unmarshal(data, (*plain)(b))
}

// Raised says that max_records was raised, because no plan can meet it.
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

// PlanQuery is what GET /plan asks for.
type PlanQuery struct {
	Goal    splitplan.Goal
	ByStart bool // count each record only in the bucket where it starts
	Load    bool // include the load over time
}

// Answer converts the planner's report for q to a reply. It fails beyond [MaxBuckets].
func (q PlanQuery) Answer(r splitplan.Report) (*Plan, error) {
	if len(r.Sizes) > MaxBuckets {
		return nil, fmt.Errorf("that limit takes %d buckets, and a plan has at most %d: raise it", len(r.Sizes), MaxBuckets)
	}
	p := &Plan{
		Splitters:  List(r.Splitters),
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

// Rebalanced is the reply to POST /rebalance: a [router.Rebalanced] that a client can decode.
type Rebalanced struct {
	router.Outcome
	Before []Planned `json:"before"`
	After  []Planned `json:"after"`
}

// Planned is a shard before or after a rebalance.
type Planned router.Planned

// UnmarshalJSON reads a null start or end as unbounded.
func (p *Planned) UnmarshalJSON(data []byte) error {
	*p = Planned{Range: span.All()}
	return json.Unmarshal(data, (*router.Planned)(p))
}

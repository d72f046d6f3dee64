package wire

import (
	"encoding/json"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
)

// Rebalanced is a [router.Rebalanced] as a client reads it.
type Rebalanced struct {
	router.Outcome
	Before []Planned `json:"before"`
	After  []Planned `json:"after"`
}

// Planned is a shard before or after a rebalance.
type Planned router.Planned

// UnmarshalJSON reads a null start or end as the matching end of time.
func (p *Planned) UnmarshalJSON(data []byte) error {
	*p = Planned{Range: span.All()}
	return json.Unmarshal(data, (*router.Planned)(p))
}

// Forecast tells how near the active shard is to rolling over.
type Forecast struct {
	Limit     int64     `json:"limit"`
	Fill      float64   `json:"fill"`
	PerSecond float64   `json:"per_second"`
	RollsAt   span.Time `json:"rolls_at"` // null if unknown
}

// UnmarshalJSON reads a null as a rollover at the end of time.
func (f *Forecast) UnmarshalJSON(data []byte) error {
	type plain Forecast
	*f = Forecast{RollsAt: span.Max}
	return json.Unmarshal(data, (*plain)(f))
}

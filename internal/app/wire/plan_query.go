package wire

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/bytesize"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/splitplan"
)

// PlanParams are the parameters that [PlanQuery.Parse] reads. The first release knows none of them.
const PlanParams = "max_bytes from to align tz ahead"

// PlanQuery is what GET /plan asks for.
type PlanQuery struct {
	Goal    splitplan.Goal
	ByStart bool          // count each record only in the bucket where it starts
	Load    bool          // include the load over time
	Ahead   calendar.Step // plan that much time after the data, unless it is zero
	// Zone is nil if none of [PlanParams] is given. Such a plan is the one that the first release makes.
	Zone *time.Location
	// Params are those of [PlanParams] that were given, as they were written. A client sends these,
	// since only the server knows the dataset's zone.
	Params url.Values
}

// Parse reads [PlanParams] into q. An empty one counts as absent.
func (q *PlanQuery) Parse(params url.Values, now time.Time) (err error) {
	q.Params = url.Values{}
	for name := range strings.FieldsSeq(PlanParams) {
		if value := params.Get(name); value != "" {
			q.Params.Set(name, value)
		}
	}
	if len(q.Params) == 0 {
		return nil
	}
	if q.Zone, err = ParseZone(params.Get("tz")); err != nil {
		return err
	}
	if q.Goal.Range, err = parseRange(params, now); err != nil {
		return err
	} else if q.Goal.Range.Empty() {
		return errors.New("from and to are the same time, so there is nothing to plan")
	}
	q.Goal.Align.Zone = q.Zone
	if q.Goal.Align.Unit, err = calendar.ParseUnit(params.Get("align")); err != nil {
		return fmt.Errorf("align: %w", err)
	}
	if text := params.Get("max_bytes"); text != "" {
		if q.Goal.MaxBytes, err = bytesize.Parse(text, 1); err != nil {
			return fmt.Errorf("max_bytes: %w", err)
		}
	}
	if text := params.Get("ahead"); text != "" {
		// Without this check, 12 would be seconds and 12m minutes.
		if q.Ahead, err = calendar.ParseStep(text, q.Zone); err != nil || q.Ahead.Length() > 0 && q.Ahead.Length() < time.Hour {
			return fmt.Errorf("ahead: %.40q is not a length of an hour or more: use a form such as 12mo, 1y, 8w, 90d or 36h", text)
		}
	}
	return nil
}

// DefaultTo makes a dataset's alignment stand in for an align or a tz that wasn't given.
func (q *PlanQuery) DefaultTo(grid calendar.Grid, now time.Time) error {
	params := url.Values{"align": {string(grid.Unit)}}
	if grid.Zone != nil {
		params.Set("tz", grid.Zone.String())
	}
	maps.Copy(params, q.Params)
	return q.Parse(params, now)
}

// IsAhead reports whether q plans the time after the data.
func (q PlanQuery) IsAhead() bool { return q.Ahead != calendar.Step{} }

// Within returns the range of the records that count.
func (q PlanQuery) Within() span.Range { return cmp.Or(q.Goal.Range, span.All()) }

// Options returns how q counts records.
func (q PlanQuery) Options() router.PlanOptions {
	return router.PlanOptions{Goal: q.Goal, ByStart: q.ByStart}
}

package wire

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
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
}

// Parse reads [PlanParams] into q. An empty one counts as absent.
func (q *PlanQuery) Parse(params url.Values, now time.Time) (err error) {
	if !slices.ContainsFunc(strings.Fields(PlanParams), func(name string) bool { return params.Get(name) != "" }) {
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

// Params returns those of [PlanParams] that q has, with absolute times.
func (q PlanQuery) Params() url.Values {
	params := url.Values{}
	set := func(name, value string, given bool) {
		if given {
			params.Set(name, value)
		}
	}
	within := q.Within()
	set("max_bytes", strconv.FormatInt(q.Goal.MaxBytes, 10), q.Goal.MaxBytes > 0)
	set("from", within.Start.String(), within.Start.Bounded())
	set("to", within.End.String(), within.End.Bounded())
	set("align", string(q.Goal.Align.Unit), q.Goal.Align.Unit != "")
	set("ahead", q.Ahead.String(), q.IsAhead())
	set("tz", q.Zone.String(), q.Zone != nil)
	return params
}

// IsAhead reports whether q plans the time after the data.
func (q PlanQuery) IsAhead() bool { return q.Ahead != calendar.Step{} }

// Within returns the range of the records that count.
func (q PlanQuery) Within() span.Range { return cmp.Or(q.Goal.Range, span.All()) }

// Options returns how q counts records.
func (q PlanQuery) Options() router.PlanOptions {
	return router.PlanOptions{Goal: q.Goal, ByStart: q.ByStart}
}

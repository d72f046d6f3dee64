package api

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/router"
)

func (s *server) histogram(w http.ResponseWriter, r *request) error {
	step, err := r.step()
	if err != nil {
		return err
	}
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	bars, e, err := d.Histogram(r.Context(), q, step)
	if err != nil {
		return err
	}
	out := newDraft("buckets")
	out.list(len(bars), func(i int) {
		buf := bars[i].Start.AppendJSON(append(out.buf, `{"start":`...))
		buf = bars[i].End.AppendJSON(append(buf, `,"end":`...))
		out.buf = append(strconv.AppendInt(append(buf, `,"count":`...), bars[i].Count, 10), '}')
	})
	return s.replyDraft(w, out, effort(w, q.Partial, e))
}

// step reads step and tz.
func (r *request) step() (step router.Step, err error) {
	if r.params.Get("step") == "" {
		return step, invalid("step is missing: give a length such as 90s, 1h, 1d, 1w, 1mo or 1y")
	}
	zone, err := loadZone(r.params.Get("tz"))
	if err != nil {
		return step, err
	}
	if step, err = router.ParseStep(r.params.Get("step"), zone); err != nil {
		return step, invalid("%v", err)
	}
	return step, nil
}

// loadZone returns the zone with that name or offset. The empty name is UTC.
func loadZone(name string) (*time.Location, error) {
	// An unescaped "+" in a URL arrives as a space.
	name = strings.Replace(name, " ", "+", 1)
	if t, err := time.Parse("Z07:00", name); err == nil {
		_, offset := t.Zone()
		return time.FixedZone(name, offset), nil
	}
	// An answer mustn't depend on where the server stands.
	if zone, err := time.LoadLocation(name); err == nil && zone != time.Local {
		return zone, nil
	}
	return nil, invalid("tz: %.40q is no known time zone: use a name such as Europe/Madrid or an offset such as +01:00", name)
}

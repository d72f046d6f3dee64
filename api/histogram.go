package api

import (
	"net/http"
	"strconv"

	"github.com/timesplice/timesplice/internal/app/wire"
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
	out, found := r.newDraft("buckets"), false
	out.list(len(bars), func(i int) {
		found = found || bars[i].Count > 0
		buf := bars[i].Start.AppendJSON(append(out.buf, `{"start":`...))
		buf = bars[i].End.AppendJSON(append(buf, `,"end":`...))
		out.buf = append(strconv.AppendInt(append(buf, `,"count":`...), bars[i].Count, 10), '}')
	})
	effort := r.effort(w, q.Partial, e)
	if effort.Notices, err = r.notices(e, r.where(d, q, found)); err != nil {
		return err
	}
	return s.replyDraft(w, out, effort)
}

// step reads step and tz.
func (r *request) step() (step router.Step, err error) {
	if r.params.Get("step") == "" {
		return step, invalid("step is missing: give a length such as 90s, 1h, 1d, 1w, 1mo or 1y")
	}
	zone, err := wire.ParseZone(r.params.Get("tz"))
	if err != nil {
		return step, invalid("%v", err)
	}
	if step, err = router.ParseStep(r.params.Get("step"), zone); err != nil {
		return step, invalid("%v", err)
	}
	return step, nil
}

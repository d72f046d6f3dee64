package api

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/timesplice/timesplice/internal/render"
	"github.com/timesplice/timesplice/internal/wire"
	"github.com/timesplice/timesplice/router"
)

func (s *server) batch(w http.ResponseWriter, r *request) error {
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	asked, err := s.readBatch(w, r)
	if err != nil {
		return err
	}
	b := router.Batch{
		Ranges:  asked.Ranges,
		Where:   append(asked.Where, q.Where...),
		Partial: asked.Partial || q.Partial,
		IDsOnly: asked.Result == wire.ResultIDs,
	}

	out := newDraft("results")
	if asked.Result == wire.ResultCount {
		counts, e, err := d.CountEach(r.Context(), b)
		if err != nil {
			return err
		}
		out.list(len(counts), func(i int) { out.buf = strconv.AppendInt(out.buf, counts[i], 10) })
		return s.replyDraft(w, r, out, r.effort(w, b.Partial, e))
	}

	if err := r.awaitTurn(router.MaxBatchRecords); err != nil {
		return err
	}
	lists, e, err := d.RecordsEach(r.Context(), b)
	if err != nil {
		return err
	}
	appendRecord := render.AppendJSON
	if b.IDsOnly {
		appendRecord = render.AppendID
	}
	out.list(len(lists), func(i int) {
		out.list(len(lists[i]), func(j int) { out.buf = appendRecord(out.buf, &lists[i][j]) })
	})
	return s.replyDraft(w, r, out, r.effort(w, b.Partial, e))
}

// readBatch reads the body as JSON, whatever its Content-Type: it can be nothing else.
func (s *server) readBatch(w http.ResponseWriter, r *request) (b wire.Batch, err error) {
	body := &body{limit: s.MaxPostBytes}
	if err := body.open(w, r); err != nil {
		return b, err
	}
	b, err = wire.ReadBatch(body, router.MaxBatchRanges, r.now)
	if errors.Is(err, wire.ErrManyRanges) {
		return b, refuse(router.ErrTooLarge, "a batch has at most %d ranges: send it in parts", router.MaxBatchRanges)
	}
	return b, body.explain(err)
}

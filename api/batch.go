package api

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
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

	answer := r.countEach
	if asked.Result != wire.ResultCount {
		answer = r.recordsEach
	}
	out := r.newDraft("results")
	found, e, err := answer(d, b, out)
	if err != nil {
		return err
	}
	effort := r.effort(w, b.Partial, e)
	if effort.Notices, err = r.notices(e, r.where(d, router.Query{Where: b.Where}, found)); err != nil {
		return err
	}
	return s.replyDraft(w, out, effort)
}

func (r *request) countEach(d *router.Dataset, b router.Batch, out *draft) (found bool, _ router.Effort, _ error) {
	counts, e, err := d.CountEach(r.Context(), b)
	out.list(len(counts), func(i int) {
		found = found || counts[i] > 0
		out.buf = strconv.AppendInt(out.buf, counts[i], 10)
	})
	return found, e, err
}

func (r *request) recordsEach(d *router.Dataset, b router.Batch, out *draft) (found bool, _ router.Effort, _ error) {
	if err := r.awaitTurn(router.MaxBatchRecords); err != nil {
		return false, router.Effort{}, err
	}
	lists, e, err := d.RecordsEach(r.Context(), b)
	appendRecord := render.AppendJSON
	if b.IDsOnly {
		appendRecord = render.AppendID
	}
	out.list(len(lists), func(i int) {
		found = found || len(lists[i]) > 0
		out.list(len(lists[i]), func(j int) { out.buf = appendRecord(out.buf, &lists[i][j]) })
	})
	return found, e, err
}

// readBatch reads the body as JSON, whatever its Content-Type: it can be nothing else.
func (s *server) readBatch(w http.ResponseWriter, r *request) (b wire.Batch, err error) {
	body := &body{limit: s.MaxPostBytes}
	if err := body.open(w, r); err != nil {
		return b, err
	}
	b, err = wire.ReadBatch(body, router.MaxBatchRanges, r.now)
	if errors.Is(err, wire.ErrManyRanges) {
		return b, classed.Errorf(router.ErrTooLarge, "a batch has at most %d ranges: send it in parts", router.MaxBatchRanges)
	}
	return b, body.explain(err)
}

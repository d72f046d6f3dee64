package api

import (
	"encoding/json"
	"net/http"
	"slices"

	"github.com/timesplice/timesplice/internal/app/wire"
)

// draft is a reply whose first member is a long list, encoded by hand. It is kept
// in parts, where one buffer would be copied each time that it grew.
type draft struct {
	parts   [][]byte
	buf     []byte // the last part, to be appended to
	visit   *visit
	size    int64 // of the parts
	refusal error // of memory; no item is written after it
}

func (r *request) newDraft(member string) *draft {
	return &draft{buf: append(make([]byte, 0, 2048), `{"`+member+`":`...), visit: visitOf(r.Request)}
}

// holdPart charges for the last part.
func (d *draft) holdPart() {
	if d.refusal == nil {
		d.size, d.refusal = d.size+int64(cap(d.buf)), d.visit.Hold(int64(cap(d.buf)))
	}
}

// list writes an array of n items, each of which item appends to buf.
func (d *draft) list(n int, item func(i int)) {
	d.buf = append(d.buf, '[')
	for i := 0; i < n && d.refusal == nil; i++ {
		if i > 0 {
			d.buf = append(d.buf, ',')
		}
		item(i)
		if len(d.buf) >= chunkBytes {
			d.holdPart()
			d.parts, d.buf = append(d.parts, d.buf), newChunk()
		} else if i == 0 { // the others are likely to be of its size
			d.buf = slices.Grow(d.buf, min(n*len(d.buf), chunkBytes))
		}
	}
	d.buf = append(d.buf, ']')
}

// replyDraft sends d, followed by the members of the struct rest.
func (s *server) replyDraft(w http.ResponseWriter, d *draft, rest any) error {
	members, err := json.Marshal(rest)
	if err != nil {
		return err
	}
	if d.holdPart(); d.refusal != nil {
		return d.refusal
	}
	d.visit.keepOnly(d.size) // a slow client keeps no records alive
	last := append(append(d.buf, ','), members[1:]...)
	s.replyAs(w, http.StatusOK, wire.JSON, append(d.parts, append(last, '\n'))...)
	return nil
}

// replyPage sends a draft of records, and the cursor of those that follow.
func (s *server) replyPage(w http.ResponseWriter, d *draft, next string, e wire.Effort) error {
	rest := struct {
		Next *string `json:"next"`
		wire.Effort
	}{Effort: e}
	if next != "" {
		rest.Next = &next
	}
	return s.replyDraft(w, d, rest)
}

// newChunk leaves room for the item that takes it past chunkBytes.
func newChunk() []byte { return make([]byte, 0, chunkBytes+chunkBytes/8) }

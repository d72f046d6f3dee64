package wire

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/timesplice/timesplice/shardstore/expr"
)

// NamesHeader tells the import route what the records' sources called the id, the start and the end,
// as in "id=trip_id&start=started_at". The first release ignores a header, but would refuse a parameter.
const NamesHeader = "X-Source-Names"

// SetNames sets [NamesHeader] if there are any names.
func SetNames(h http.Header, n expr.Names) {
	if text := (url.Values{"id": n.ID, "start": n.Start, "end": n.End}).Encode(); text != "" {
		h.Set(NamesHeader, text)
	}
}

// Names reads [NamesHeader].
func Names(h http.Header) (expr.Names, error) {
	const maxBytes = 16 << 10
	text := h.Get(NamesHeader)
	v, err := url.ParseQuery(text)
	if err != nil || len(text) > maxBytes {
		return expr.Names{}, errors.New("the header " + NamesHeader + " must have a form such as id=trip_id&start=started_at, and at most 16 KiB")
	}
	return expr.Names{ID: v["id"], Start: v["start"], End: v["end"]}, nil
}

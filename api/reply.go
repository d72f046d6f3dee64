package api

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

// chunkBytes is how much of a reply is sent at a time.
const chunkBytes = 64 << 10

func (s *server) reply(w http.ResponseWriter, body any) error {
	return s.replyStatus(w, http.StatusOK, body)
}

func (s *server) replyStatus(w http.ResponseWriter, status int, body any) error {
	text, err := json.Marshal(body)
	if err != nil {
		return err
	}
	s.replyAs(w, status, wire.JSON, append(text, '\n'))
	return nil
}

// replyAs sends a whole reply, given in parts.
func (s *server) replyAs(w http.ResponseWriter, status int, mediaType string, parts ...[]byte) {
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	setHeaders(w.Header(), "Content-Type", mediaType, "Content-Length", strconv.Itoa(length))
	w.WriteHeader(status)
	for _, part := range parts {
		if _, err := w.Write(part); err != nil {
			return // nobody is left to tell, and the length shows that it is short
		}
	}
}

// setHeaders sets the names, which must be canonical, to the values that follow them.
// It costs a fraction of as many calls of [http.Header.Set].
func setHeaders(h http.Header, pairs ...string) {
	for pair := range slices.Chunk(pairs, 2) {
		h[pair[0]] = pair[1:]
	}
}

// replyIfChanged sends body with a tag, or 304 to a client that names that tag.
func (s *server) replyIfChanged(w http.ResponseWriter, r *request, mediaType string, body []byte) {
	digest := sha256.Sum256(body)
	tag := `"` + hex.EncodeToString(digest[:12]) + `"`
	w.Header().Set("ETag", "W/"+tag) // weak, as it stands for every compression
	w.Header().Set("Cache-Control", "no-cache")
	if strings.Contains(r.Header.Get("If-None-Match"), tag) {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	s.replyAs(w, http.StatusOK, mediaType, body)
}

// list makes an empty list encode as [], not as null.
func list[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}

// effort tells how an answer came about: in a header whether it was cached, which
// leaves the body the same either way, and the rest in what it returns.
func (r *request) effort(w http.ResponseWriter, partial bool, e router.Effort) wire.Effort {
	w.Header().Set(wire.CacheHeader, wire.CacheVerdict(e.Cached))
	told := wire.Effort{Asked: e.Asked}
	if partial {
		told.Missing = list(e.Missing)
	}
	if t := visitOf(r.Request).trace; t.Explaining() {
		told.Explain = t.Report()
	}
	return told
}

// Package respond writes HTTP replies that are either complete or visibly not.
//
// A reply is built before its first byte is sent and carries its length, so an error
// that a function here returns can still be sent instead. A stream has no length, so
// it aborts the connection if it fails midway.
package respond

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/jsonstring"
)

// ChunkBytes is how much of a long reply is built or sent at a time.
const ChunkBytes = 64 << 10

// NewChunk returns a buffer with room for the item that takes it past [ChunkBytes].
func NewChunk() []byte { return make([]byte, 0, ChunkBytes+ChunkBytes/8) }

// JSON sends body as JSON.
func JSON(w http.ResponseWriter, status int, body any) error {
	text, err := json.Marshal(body)
	if err == nil {
		Bytes(w, status, wire.JSON, append(text, '\n'))
	}
	return err
}

// Bytes sends a body that is given in parts.
func Bytes(w http.ResponseWriter, status int, mediaType string, parts ...[]byte) {
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	SetHeaders(w.Header(), "Content-Type", mediaType, "Content-Length", strconv.Itoa(length))
	w.WriteHeader(status)
	for _, part := range parts {
		if _, err := w.Write(part); err != nil {
			return // the client is gone, or sees from the length that the reply is short
		}
	}
}

// SetHeaders takes pairs of a canonical name and a value. It allocates once, where
// [http.Header.Set] would for each pair.
func SetHeaders(h http.Header, pairs ...string) {
	for pair := range slices.Chunk(pairs, 2) {
		h[pair[0]] = pair[1:]
	}
}

// IfChanged sends body with an ETag, or 304 to a client that already has that ETag.
func IfChanged(w http.ResponseWriter, r *http.Request, mediaType string, body []byte) {
	digest := sha256.Sum256(body)
	tag := `"` + hex.EncodeToString(digest[:12]) + `"`
	w.Header().Set("ETag", "W/"+tag) // weak, as it is the same with and without compression
	w.Header().Set("Cache-Control", "no-cache")
	if strings.Contains(r.Header.Get("If-None-Match"), tag) {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	Bytes(w, http.StatusOK, mediaType, body)
}

// WriteOrAbort writes a part of a stream.
func WriteOrAbort(w http.ResponseWriter, data []byte) {
	if _, err := w.Write(data); err != nil {
		panic(http.ErrAbortHandler)
	}
}

// Builder builds a JSON object whose first member, often a long list, the caller encodes.
// It keeps the text in chunks, since one buffer would be copied each time that it grew.
type Builder struct {
	Buf []byte // the last chunk, to which the caller appends

	full    [][]byte
	account *access.Account
	size    int64 // the bytes charged to account
	refusal error // from account; no item is added after it
}

// NewBuilder begins an object with a member of that name, and charges its memory to account.
func NewBuilder(member string, account *access.Account) *Builder {
	return &Builder{Buf: append(make([]byte, 0, 256), `{"`+member+`":`...), account: account}
}

// List adds an array of n items, each of which item appends to Buf. Lists may nest.
func (b *Builder) List(n int, item func(i int)) {
	b.Buf = append(b.Buf, '[')
	for i := 0; i < n && b.refusal == nil; i++ {
		if i > 0 {
			b.Buf = append(b.Buf, ',')
		}
		item(i)
		if len(b.Buf) >= ChunkBytes {
			b.chargeChunk()
			b.full, b.Buf = append(b.full, b.Buf), NewChunk()
		} else if i == 0 { // the other items are likely to be as long as the first
			b.Buf = slices.Grow(b.Buf, min(n*len(b.Buf), ChunkBytes))
		}
	}
	b.Buf = append(b.Buf, ']')
}

// Cursor adds the member "next": the cursor of the next page, or null if that is empty.
func (b *Builder) Cursor(next string) {
	if next == "" {
		b.Buf = append(b.Buf, `,"next":null`...)
	} else {
		b.Buf = jsonstring.Append(append(b.Buf, `,"next":`...), next)
	}
}

func (b *Builder) chargeChunk() {
	if b.refusal == nil {
		b.size, b.refusal = b.size+int64(cap(b.Buf)), b.account.Hold(int64(cap(b.Buf)))
	}
}

// Send ends the object with the members of the struct rest, and sends it.
func (b *Builder) Send(w http.ResponseWriter, rest any) error {
	members, err := json.Marshal(rest)
	if err != nil {
		return err
	}
	if b.chargeChunk(); b.refusal != nil {
		return b.refusal
	}
	b.account.Shrink(b.size) // the records are garbage by now, however slowly the client reads
	last := append(append(b.Buf, ','), members[1:]...)
	Bytes(w, http.StatusOK, wire.JSON, append(b.full, append(last, '\n'))...)
	return nil
}

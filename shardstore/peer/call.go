package peer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
	"unsafe"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

// A request is sent again if its connection breaks or a gateway can't reach the
// node, unless finding that out has taken long.
const (
	attempts = 3
	patience = time.Second
)

// reply is a whole answer.
type reply struct {
	request int64 // its number
	header  http.Header
	body    string
}

// call returns the reply to r, which must have that type and at most that size.
func (g *Group) call(ctx context.Context, r descriptor.Request, mediaType string, limit int64, pause time.Duration) (reply, error) {
	for attempt, began := 1, time.Now(); ; attempt++ {
		got, passing, err := g.try(ctx, r, mediaType, limit)
		if !passing || attempt == attempts || ctx.Err() != nil || time.Since(began) >= min(patience, g.descriptor.Timeout) {
			return got, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done(): // the next attempt says why
		}
	}
}

// try sends r once, and tells whether a failure may pass.
func (g *Group) try(ctx context.Context, r descriptor.Request, mediaType string, limit int64) (_ reply, passing bool, _ error) {
	request := g.sent.Add(1)
	answer, err := g.client.Do(ctx, r)
	if err != nil {
		return reply{}, true, err
	}
	defer answer.Close()
	if answer.StatusCode != http.StatusOK || answer.Header.Get("Content-Type") != mediaType {
		return reply{}, answer.StatusCode == http.StatusBadGateway, g.refusal(answer)
	}
	body, err := readBody(answer, limit)
	if errors.Is(err, errTooLong) {
		return reply{}, false, rubbish(err)
	}
	// Nothing else has the bytes, and a page is too large to be copied for nothing.
	return reply{request, answer.Header, unsafe.String(unsafe.SliceData(body), len(body))}, err != nil, err //nolint:gosec // see above
}

var errTooLong = errors.New("it is longer than any answer can be")

func readBody(answer *descriptor.Reply, limit int64) ([]byte, error) {
	if answer.ContentLength > limit {
		return nil, errTooLong
	}
	// A length is believed only so far before its bytes have come.
	body := make([]byte, 0, min(max(answer.ContentLength, 0), 8<<20)+1)
	for {
		n, err := answer.Read(body[len(body):cap(body)])
		switch body = body[:len(body)+n]; {
		case int64(len(body)) > limit:
			return nil, errTooLong
		case err == io.EOF: //nolint:errorlint // only a bare EOF is a clean end
			return body, nil
		case err != nil:
			return nil, err
		case len(body) == cap(body):
			body = append(body, 0)[:len(body)]
		}
	}
}

// refusal returns the error for a reply that isn't an answer.
func (g *Group) refusal(answer *descriptor.Reply) error {
	var failure struct {
		Error struct{ Code, Message string }
	}
	body := answer.ErrorBody()
	if json.Unmarshal(body, &failure) != nil || failure.Error.Message == "" {
		return answer.Unwanted(body)
	}
	if failure.Error.Code == "gone" {
		return g.outdated()
	}
	return descriptor.Fault("its node answered %d: %.300q", answer.StatusCode, answer.Quote(failure.Error.Message))
}

// outdated makes every roster so far outdated, and returns the error that says so.
func (g *Group) outdated() error {
	g.hear(news{request: g.sent.Add(1)})
	return fmt.Errorf("%w: its node no longer holds it as it did", shardstore.ErrRemote)
}

func rubbish(err error) error { return descriptor.Fault("its reply is not valid: %w", err) }

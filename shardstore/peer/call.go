package peer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

// A request is retried if its connection breaks or a gateway answers 502, but only
// within retryWindow of the first attempt.
const (
	maxAttempts = 3
	retryWindow = time.Second
)

// reply is a successful response, read to its end.
type reply struct {
	request int64 // the sequence number of the request
	header  http.Header
	body    []byte
}

// bounds limit the size of a reply.
type bounds struct {
	maxBytes int64
	memory   *quota.Meter // if set, it is charged for the reply
}

// call sends r, with retries that are pause apart. The reply must have that media
// type and be within the bounds.
func (g *Group) call(ctx context.Context, r descriptor.Request, mediaType string, within bounds, pause time.Duration) (reply, error) {
	for attempt, began := 1, time.Now(); ; attempt++ {
		got, retry, err := g.callOnce(ctx, r, mediaType, within)
		if !retry || attempt == maxAttempts || ctx.Err() != nil || time.Since(began) >= min(retryWindow, g.descriptor.Timeout) {
			return got, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done(): // the next attempt reports the cancellation
		}
	}
}

func (g *Group) callOnce(ctx context.Context, r descriptor.Request, mediaType string, within bounds) (_ reply, retry bool, _ error) {
	request := g.sent.Add(1)
	response, err := g.client.Do(ctx, r)
	if err != nil {
		return reply{}, true, err
	}
	defer response.Close()
	if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != mediaType {
		return reply{}, response.StatusCode == http.StatusBadGateway, g.statusError(response)
	}
	var body bytes.Buffer
	if response.ContentLength <= within.maxBytes {
		// A false Content-Length must not cause a large allocation.
		body.Grow(int(min(max(response.ContentLength, 0), 8<<20)) + bytes.MinRead)
		if _, err := body.ReadFrom(io.LimitReader(chargedReader{response, within.memory}, within.maxBytes+1)); err != nil {
			return reply{}, !errors.Is(err, quota.ErrRefused), err
		}
	}
	if max(response.ContentLength, int64(body.Len())) > within.maxBytes {
		return reply{}, false, invalidReply(errors.New("it is too long for the request"))
	}
	return reply{request, response.Header, body.Bytes()}, false, nil
}

// chargedReader charges what it reads to memory, unless that is nil.
type chargedReader struct {
	io.Reader
	memory *quota.Meter
}

func (c chargedReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	if c.memory != nil {
		err = cmp.Or(c.memory.Add(n), err)
	}
	return n, err
}

// statusError returns the error for a response with the wrong status or media type.
func (g *Group) statusError(response *descriptor.Reply) error {
	var failure struct {
		Error struct{ Code, Message string }
	}
	body := response.ErrorBody()
	if json.Unmarshal(body, &failure) != nil || failure.Error.Message == "" {
		return response.Unwanted(body)
	}
	switch failure.Error.Code {
	case "gone":
		return g.markOutdated(errShardGone)
	case "unsupported_media_type":
		return g.markOutdated(errOlderRelease)
	}
	return descriptor.RemoteErrorf("its node answered %d: %.300q", response.StatusCode, response.Quote(failure.Error.Message))
}

var (
	errShardGone    = errors.New("the shard was removed from its node, or the node restarted")
	errOlderRelease = errors.New("its node has restarted with an older release")
)

// markOutdated invalidates every roster fetched so far, and returns the error for the read that found out.
func (g *Group) markOutdated(why error) error {
	g.observe(observation{request: g.sent.Add(1)})
	return fmt.Errorf("%w: %w: try again", shardstore.ErrRemote, why)
}

func invalidReply(err error) error { return descriptor.RemoteErrorf("its reply is not valid: %w", err) }

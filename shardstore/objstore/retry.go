package objstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/timesplice/timesplice/shardstore"
)

const (
	defaultTimeout = 30 * time.Second
	maxAttempts    = 6
	firstPause     = 50 * time.Millisecond // it doubles, so all pauses take at most 1.6 s
	// progressBytes must be sent or received to count as progress, so that a trickle times out too.
	progressBytes = 32 << 10
)

var (
	errStalled = errors.New("no progress")
	// errResume is returned by an attempt that failed after making progress. The next attempt continues
	// from there.
	errResume = errors.New("the reply was cut short")
)

// outage records the latest request that ran out of attempts or of time. Requests that follow at once
// fail sooner, so a query for a thousand files doesn't wait for a thousand timeouts.
type outage struct {
	until  time.Time
	bucket string
	hung   error // if set, requests fail at once with this error; otherwise they get one attempt
}

// attempt makes one request with the given option, and reads the reply.
type attempt func(ctx context.Context, api *s3.Client, option func(*s3.Options)) error

// do repeats an attempt until it succeeds, fails for good, or has used up the attempts or the timeout.
// An attempt may go a third of the timeout without progress. action and name are for the error message.
func (b bucket) do(ctx context.Context, action, name string, try attempt) error {
	err := b.retry(ctx, try)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, shardstore.ErrChanged):
		return fmt.Errorf("%s: %w", name, shardstore.ErrChanged)
	}
	return fmt.Errorf("%w: can't %s s3://%s/%s%s: %w", shardstore.ErrRemote, action, b.name, b.prefix, name, err)
}

func (b bucket) retry(ctx context.Context, try attempt) error {
	c, timeout, allowed := b.client, cmp.Or(b.client.settings.Timeout, defaultTimeout), maxAttempts
	if o := c.outage.Load(); o != nil && o.bucket == b.name && time.Now().Before(o.until) {
		if allowed = 1; o.hung != nil {
			return o.hung
		}
	}
	left := timeout
	for failures := 0; ; {
		s, err := c.session(ctx)
		if err != nil {
			return err
		}
		region := s.region
		if named, ok := c.regions.Load(b.name); ok {
			region = named.(string)
		}
		w := watch(ctx, min(timeout/3, left))
		signer := s.signer(w.ctx)
		err = try(w.ctx, s.api, func(o *s3.Options) { o.Region, o.Credentials = region, signer })
		idle, stalled := w.stop()
		if err == nil || ctx.Err() != nil {
			return err
		} else if errors.Is(err, errResume) {
			failures, left = 0, timeout
			continue
		}
		f := diagnose(err, signer != nil)
		switch {
		case stalled:
			f = failure{transient: true, error: fmt.Errorf("no answer within the timeout of %s: check the server and the network, or raise timeout under s3", timeout)}
		case f.region != "" && f.region != region:
			c.regions.Store(b.name, f.region)
			f.transient = true
		case f.denied:
			f.transient = c.reload(s, timeout/3)
		}
		if !f.transient {
			return f.error
		}
		pause := firstPause<<failures/2 + rand.N(firstPause<<failures/2)
		failures, left = failures+1, left-idle-pause
		if failures >= allowed || left <= 0 {
			// Until o.until, requests to this bucket get one attempt, or none if this request stalled.
			o := &outage{until: time.Now().Add(timeout / 30), bucket: b.name}
			if stalled {
				o.hung = f.error
			}
			if allowed > 1 || stalled {
				c.outage.Store(o)
			}
			return f.error
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// watchdog cancels an attempt that makes no progress.
type watchdog struct {
	ctx      context.Context
	cancel   context.CancelCauseFunc
	timer    *time.Timer
	patience time.Duration
	started  time.Time
	moved    atomic.Int64 // bytes
	progress atomic.Int64 // the time from started to the last progress
}

type watchdogKey struct{}

func watch(ctx context.Context, patience time.Duration) *watchdog {
	w := &watchdog{patience: patience, started: time.Now()}
	w.ctx, w.cancel = context.WithCancelCause(context.WithValue(ctx, watchdogKey{}, w))
	w.timer = time.AfterFunc(patience, func() { w.cancel(errStalled) })
	return w
}

// stop returns the time since the last progress, and whether that ended the attempt.
func (w *watchdog) stop() (idle time.Duration, stalled bool) {
	w.timer.Stop()
	w.cancel(nil)
	return time.Since(w.started) - time.Duration(w.progress.Load()), errors.Is(context.Cause(w.ctx), errStalled)
}

type watchedBody struct {
	io.ReadCloser
	w *watchdog
}

func (b watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if total := b.w.moved.Add(int64(n)); total/progressBytes != (total-int64(n))/progressBytes {
		b.w.timer.Reset(b.w.patience)
		b.w.progress.Store(int64(time.Since(b.w.started)))
	}
	return n, err
}

// watchedTransport reports progress to the request's watchdog. It follows no redirect, so
// requests go only to the endpoint.
type watchedTransport struct{ *http.Transport }

func (t watchedTransport) Do(r *http.Request) (*http.Response, error) {
	w, ok := r.Context().Value(watchdogKey{}).(*watchdog)
	if !ok { // a request that the SDK makes by itself
		return t.RoundTrip(r)
	}
	if r.Body != nil && r.Body != http.NoBody {
		r.Body = watchedBody{r.Body, w}
	}
	reply, err := t.RoundTrip(r)
	if err == nil {
		reply.Body = watchedBody{reply.Body, w}
	}
	return reply, err
}

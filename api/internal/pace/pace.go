// Package pace disconnects slow HTTP clients, without limiting a request as a whole.
//
// Each direction of a request has a lag. Time spent waiting for the client adds to it,
// and every 4 KiB transferred takes a second off, down to zero. So a trickle times out as
// silence does, the server's own time doesn't count, and speed can't be saved up.
// Deadlines run on the real clock.
package pace

import (
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// minRate is the bytes per second below which a client falls behind.
	minRate = 4 << 10
	// replyFactor multiplies the timeout for replies. The reader may be a pager, and its
	// progress shows only each time that it has emptied megabytes of buffers.
	replyFactor = 10
	// overloadDivisor divides the timeout while other requests are being refused.
	overloadDivisor = 10
	// lingerTime is how long the body of a refused request is still accepted. Closing with
	// unread bytes resets the connection, and the client may then never see the refusal.
	lingerTime = time.Second
	// writeBytes is the most that is written under one deadline.
	writeBytes = 128 << 10
)

// Conn writes the reply and reads the body of one request, under deadlines.
type Conn struct {
	http.ResponseWriter
	body             io.Reader // nil if there is none, or it has been read to its end
	reading, writing direction
}

// Begin sets c up for a request. The timeout is the most lag allowed, or zero for no limit.
func (c *Conn) Begin(w http.ResponseWriter, r *http.Request, timeout time.Duration) {
	c.ResponseWriter, c.reading.timeout, c.writing.timeout = w, timeout, timeout
	if r.ContentLength != 0 {
		c.body = r.Body
		// net/http waits for a body that the handler leaves unread.
		c.reading.arm(time.Now(), c.control().SetReadDeadline)
	}
}

// ExtendReplyTimeout gives the client of an admitted request longer to read its reply.
func (c *Conn) ExtendReplyTimeout() { c.writing.timeout *= replyFactor }

// End limits the time for sending what net/http has buffered.
func (c *Conn) End() { c.writing.arm(time.Now(), c.control().SetWriteDeadline) }

func (c *Conn) control() *http.ResponseController {
	return http.NewResponseController(c.ResponseWriter)
}

// Unwrap is for [http.ResponseController].
func (c *Conn) Unwrap() http.ResponseWriter { return c.ResponseWriter }

// Read reads the body of the request.
func (c *Conn) Read(p []byte) (int, error) {
	if c.body == nil {
		return 0, io.EOF // net/http has cleared the deadline, and a new one would cancel the request
	}
	began := c.reading.begin(c.control().SetReadDeadline)
	c.writing.arm(began, c.control().SetWriteDeadline) // a read may send "100 Continue"
	n, err := c.body.Read(p)
	c.reading.finish(began, n)
	if errors.Is(err, io.EOF) {
		c.body = nil
	}
	return n, err
}

func (c *Conn) Write(p []byte) (written int, err error) {
	for chunk := range slices.Chunk(p, writeBytes) {
		began := c.writing.begin(c.control().SetWriteDeadline)
		n, err := c.ResponseWriter.Write(chunk)
		c.writing.finish(began, n)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// Flush implements [http.Flusher]. A failure shows in the next write.
func (c *Conn) Flush() {
	began := c.writing.begin(c.control().SetWriteDeadline)
	_ = c.control().Flush()
	c.writing.finish(began, 0)
}

// SetWriteDeadline lets a handler set a deadline that no progress extends.
func (c *Conn) SetWriteDeadline(deadline time.Time) error {
	c.writing.latest = deadline
	return c.control().SetWriteDeadline(deadline)
}

// SkipBody has the reply sent without waiting for the body, and the connection closed after it.
func (c *Conn) SkipBody() {
	if c.body != nil {
		c.Header().Set("Connection", "close")
		_ = c.control().SetReadDeadline(time.Now().Add(lingerTime))
	}
}

// DropIfSlow fails a read or write that is waiting for a client who lags by over a tenth
// of the timeout. Unlike the other methods, any goroutine may call it.
func (c *Conn) DropIfSlow(now time.Time) {
	limit := c.reading.timeout / overloadDivisor
	if c.reading.lagsBy(limit, now) {
		_ = c.control().SetReadDeadline(now)
	}
	if c.writing.lagsBy(limit, now) {
		_ = c.control().SetWriteDeadline(now)
	}
}

// Reset closes the connection so that the client can't take an aborted reply for complete.
// In HTTP/1.0, which some proxies speak, a plain close marks the end of a good reply.
func (c *Conn) Reset() {
	conn, _, err := c.control().Hijack()
	if err != nil {
		return
	}
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // closing TLS would announce a clean end too
	}
	if tcp, ok := conn.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}

// direction tracks the lag of reading or of writing.
type direction struct {
	timeout time.Duration
	latest  time.Time // if set, no deadline is later
	lag     time.Duration
	since   atomic.Int64 // during a wait: its start less the lag, in Unix nanoseconds
}

// arm sets the deadline at which the lag would reach the timeout.
func (d *direction) arm(now time.Time, setDeadline func(time.Time) error) {
	if d.timeout == 0 {
		return
	}
	deadline := now.Add(d.timeout - d.lag)
	if !d.latest.IsZero() && d.latest.Before(deadline) {
		deadline = d.latest
	}
	_ = setDeadline(deadline) // not every connection has deadlines
}

// begin and finish enclose a wait for the client.
func (d *direction) begin(setDeadline func(time.Time) error) time.Time {
	now := time.Now()
	d.arm(now, setDeadline)
	d.since.Store(now.Add(-d.lag).UnixNano())
	return now
}

func (d *direction) finish(began time.Time, bytes int) {
	d.since.Store(0)
	d.lag = max(d.lag+time.Since(began)-time.Duration(bytes)*time.Second/minRate, 0)
}

// lagsBy reports whether a wait is under way and its lag exceeds limit. Zero is no limit.
func (d *direction) lagsBy(limit time.Duration, now time.Time) bool {
	since := d.since.Load()
	return limit > 0 && since != 0 && time.Duration(now.UnixNano()-since) > limit
}

package api

import (
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/internal/base/trace"
)

const (
	// leastRate is the bytes a second below which a client falls behind.
	leastRate = 4 << 10
	// replyPatience multiplies the stall timeout for replies. A reader may be a pager,
	// and its progress shows only each time that it has emptied megabytes of buffers.
	replyPatience = 10
	// hurry divides the stall timeout while others are being turned away.
	hurry = 10
	// partingTime is how long the body of a refused request is still taken. Closing
	// on unread bytes resets the connection, which can wipe out the refusal.
	partingTime = time.Second
)

// A visit is one request on its way through the guard. It is the handler's
// ResponseWriter and the reader of its body, and so keeps the client up to pace on
// every route, without limiting a request as a whole. Its deadlines run on the real
// clock, whatever [Options.Now] says.
type visit struct {
	http.ResponseWriter
	body  io.ReadCloser // nil if there is none
	rule  rule
	grant *grant // nil on a server without tokens

	handler     http.Handler
	vars        map[string]string // the variable parts of its path, still escaped
	trace       *trace.Trace
	route, expr string // the template of its path, and its PromQL if it has any
	status      int    // zero for the 200 that goes without saying
	aborted     bool

	load     *load
	entered  bool
	building bool

	holding sync.Mutex // a handler may hold bytes from several goroutines
	weight  int64      // what each is charged as
	wanted  int64      // the bytes held
	covered int64      // those of them that have been charged for
	charged int64      // what that has taken from the budget
	left    bool       // work that outlasts the request is no longer charged to it

	reading, writing pace
	ended            bool // the body has been read to its end
}

type visitKey struct{}

func visitOf(r *http.Request) *visit { return r.Context().Value(visitKey{}).(*visit) }

func newVisit(w http.ResponseWriter, r *http.Request, l *load) *visit {
	v := &visit{ResponseWriter: w, trace: trace.New(requestID(r)), load: l, weight: usualWeight}
	v.reading.patience, v.writing.patience = l.StallTimeout, l.StallTimeout
	if r.ContentLength != 0 {
		v.body = r.Body
		// net/http waits for a body that the handler leaves unread.
		v.reading.arm(time.Now(), v.conn().SetReadDeadline)
	}
	return v
}

// run calls the handler, which writes to v or to a compressor in front of it.
func (v *visit) run(w http.ResponseWriter, r *http.Request) {
	returned := false
	defer func() { v.aborted = !returned }()
	v.handler.ServeHTTP(w, r)
	returned = true
}

// end also limits the sending of what net/http has buffered.
func (v *visit) end() {
	v.writing.arm(time.Now(), v.conn().SetWriteDeadline)
	if v.entered {
		v.load.leave(v)
	}
}

// reset ends an aborted reply so that the client can't take it for whole. In HTTP/1.0,
// which some proxies speak, a plain close marks a good end.
func (v *visit) reset() {
	conn, _, err := v.conn().Hijack()
	if err != nil {
		return
	}
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // closing TLS would announce a good end too
	}
	if tcp, ok := conn.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}

func (v *visit) conn() *http.ResponseController { return http.NewResponseController(v.ResponseWriter) }

// Unwrap is for [http.ResponseController].
func (v *visit) Unwrap() http.ResponseWriter { return v.ResponseWriter }

func (v *visit) WriteHeader(status int) {
	v.status = status
	v.ResponseWriter.WriteHeader(status)
}

func (v *visit) Write(p []byte) (written int, err error) {
	if v.aborted { // the compressor would round the reply off with a good checksum
		return 0, http.ErrAbortHandler
	}
	v.endTurn()
	for chunk := range slices.Chunk(p, 2*chunkBytes) {
		began := v.writing.begin(v.conn().SetWriteDeadline)
		n, err := v.ResponseWriter.Write(chunk)
		v.writing.finish(began, n)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// SetWriteDeadline lets a handler set a deadline that no progress extends.
func (v *visit) SetWriteDeadline(deadline time.Time) error {
	v.writing.latest = deadline
	return v.conn().SetWriteDeadline(deadline)
}

// Flush implements [http.Flusher]. A failure shows in the next write.
func (v *visit) Flush() {
	began := v.writing.begin(v.conn().SetWriteDeadline)
	_ = v.conn().Flush()
	v.writing.finish(began, 0)
}

// skipBody has the reply sent at once, and the connection closed after it.
func (v *visit) skipBody() {
	if v.body != nil && !v.ended {
		v.Header().Set("Connection", "close")
		_ = v.conn().SetReadDeadline(time.Now().Add(partingTime))
	}
}

// dropIfBehind ends a wait for the client. Other goroutines call it.
func (v *visit) dropIfBehind(now time.Time, patience time.Duration) {
	if v.reading.behind(now) > patience {
		_ = v.conn().SetReadDeadline(now)
	}
	if v.writing.behind(now) > patience {
		_ = v.conn().SetWriteDeadline(now)
	}
}

type visitBody struct{ *visit }

func (b visitBody) Read(p []byte) (int, error) {
	if b.ended {
		return 0, io.EOF // net/http has cleared the deadline, and a new one would cancel the request
	}
	began := b.reading.begin(b.conn().SetReadDeadline)
	b.writing.arm(began, b.conn().SetWriteDeadline) // a read may send "100 Continue"
	n, err := b.body.Read(p)
	b.reading.finish(began, n)
	b.ended = errors.Is(err, io.EOF)
	if !b.rule.spools {
		if err := b.Hold(int64(n)); err != nil {
			return 0, err
		}
	}
	return n, err
}

func (b visitBody) Close() error { return nil } // net/http closes the body

// pace follows one direction of a visit. Time spent waiting for the client adds to
// its lag, and each byte takes some off, so a trickle runs out as silence does. Time
// that the server takes doesn't count, and speed can't be saved up.
type pace struct {
	patience time.Duration // the most lag; zero for no limit
	latest   time.Time     // if set, no deadline is later
	lag      time.Duration
	since    atomic.Int64 // during a wait: its start less the lag, in Unix nanoseconds
}

// arm does nothing on a connection that has no deadlines.
func (p *pace) arm(now time.Time, setDeadline func(time.Time) error) {
	if p.patience == 0 {
		return
	}
	deadline := now.Add(p.patience - p.lag)
	if !p.latest.IsZero() && p.latest.Before(deadline) {
		deadline = p.latest
	}
	_ = setDeadline(deadline)
}

func (p *pace) begin(setDeadline func(time.Time) error) time.Time {
	now := time.Now()
	p.arm(now, setDeadline)
	p.since.Store(now.Add(-p.lag).UnixNano())
	return now
}

func (p *pace) finish(began time.Time, bytes int) {
	p.since.Store(0)
	p.lag = max(p.lag+time.Since(began)-time.Duration(bytes)*time.Second/leastRate, 0)
}

// behind returns the lag of a client that is being waited for, or else zero.
func (p *pace) behind(now time.Time) time.Duration {
	if since := p.since.Load(); since != 0 {
		return time.Duration(now.UnixNano() - since)
	}
	return 0
}

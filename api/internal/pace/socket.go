package pace

import (
	"net"
	"time"
)

// Socket is [Conn] for a request of a protocol other than HTTP.
type Socket struct {
	conn             net.Conn
	reading, writing direction
}

// NewSocket returns a socket for one request. With a timeout of zero, it sets no deadlines.
func NewSocket(conn net.Conn, timeout time.Duration) *Socket {
	s := &Socket{conn: conn}
	s.reading.timeout, s.writing.timeout = timeout, timeout*replyFactor
	return s
}

func (s *Socket) Read(p []byte) (int, error) {
	began := s.reading.begin(s.conn.SetReadDeadline)
	n, err := s.conn.Read(p)
	s.reading.finish(began, n)
	return n, err
}

// Write sends p under one deadline, so p must be small.
func (s *Socket) Write(p []byte) (int, error) {
	began := s.writing.begin(s.conn.SetWriteDeadline)
	n, err := s.conn.Write(p)
	s.writing.finish(began, n)
	return n, err
}

// DropIfSlow is as [Conn.DropIfSlow].
func (s *Socket) DropIfSlow(now time.Time) {
	if limit := s.reading.timeout / overloadDivisor; s.reading.lagsBy(limit, now) || s.writing.lagsBy(limit, now) {
		_ = s.conn.SetDeadline(now)
	}
}

// SuggestRetry does nothing, since only HTTP has a header for it.
func (*Socket) SuggestRetry() {}

//go:build gms_pure_go

package mysql

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"time"

	vitess "github.com/dolthub/vitess/go/mysql"

	"github.com/timesplice/timesplice/api/internal/pace"
	"github.com/timesplice/timesplice/api/internal/shared"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/trace"
)

const (
	// idleTimeout is MySQL's wait_timeout, which pools count on. Unlike an HTTP client, a client that
	// reconnects has lost its settings. The limit on connections closes idle ones sooner.
	idleTimeout = 8 * time.Hour
	// A packet of up to smallPacketBytes is read even if its request is refused.
	smallPacketBytes = 64 << 10
	// watchDelay spares quick statements the goroutine that notices a disconnection.
	watchDelay = 20 * time.Millisecond
)

// requestNames has the commands that count as requests, with their names in the log and the metrics.
var requestNames = map[byte]string{
	vitess.ComQuery: "query", vitess.ComFieldList: "query", vitess.ComInitDB: "query",
	vitess.ComPrepare: "prepare", vitess.ComStmtExecute: "execute",
}

// conn is a client's connection as Vitess sees it. Vitess reads a packet only when it has answered
// the previous one, so a request lasts from one packet to the next.
type conn struct {
	net.Conn // only for its addresses
	packets
	server *server
	socket net.Conn
	vitess *vitess.Conn
	unread bytes.Reader // the rest of the packet that Vitess is reading

	// These are changed under the server's lock.
	loggedIn bool
	client   sql.Client
	cancel   context.CancelFunc // nil while idle

	greeted         bool
	session         *sql.Session
	ctx             context.Context
	request         *shared.Request // nil unless the command is a request
	preparing       string          // the text of the COM_STMT_PREPARE in progress
	droppedLongData map[uint32]bool // the prepared statements whose long data was dropped
}

func newConn(s *server, socket net.Conn) *conn {
	_ = socket.SetDeadline(time.Now().Add(loginTimeout))
	c := &conn{Conn: socket, server: s, socket: socket, ctx: context.Background()}
	c.setStream(socket)
	return c
}

func (c *conn) setStream(stream net.Conn) {
	c.stream = buffered{stream, bufio.NewReader(stream)}
	c.paced = pace.NewSocket(c.stream, 0)
}

func (c *conn) Write(p []byte) (int, error) { return c.packets.Write(p) }

func (c *conn) Read(p []byte) (int, error) {
	for c.unread.Len() == 0 {
		c.unread.Reset(nil)
		next := c.nextCommand
		if !c.loggedIn {
			next = c.nextOfLogin
		}
		payload, err := next()
		if err != nil {
			c.fail(err)
			return 0, err
		} else if payload != nil {
			c.unread.Reset(appendPacket(nil, c.vitessSequence, payload))
		}
	}
	return c.unread.Read(p)
}

// Close is Vitess's last call.
func (c *conn) Close() error {
	defer c.server.forget(c)
	return errors.Join(c.endRequest(), c.socket.Close())
}

// nextCommand returns the payload that Vitess is to answer, or nil if c has answered the command itself.
func (c *conn) nextCommand() ([]byte, error) {
	if err := c.endRequest(); err != nil || !c.server.setCancel(c, nil) {
		return nil, cmp.Or(err, errDisconnected)
	}
	c.sequence, c.vitessSequence, c.muted = 0, 0, false
	_ = c.socket.SetDeadline(time.Now().Add(idleTimeout))
	length, err := c.readHeader()
	if err != nil || length == 0 {
		return nil, cmp.Or(err, errMalformed)
	}
	command, err := c.stream.reader.Peek(1)
	if err != nil {
		return nil, disconnected(err)
	}
	_ = c.socket.SetDeadline(time.Time{})
	c.paced = pace.NewSocket(c.stream, c.server.StallTimeout)
	ctx, cancel := context.WithCancel(context.Background())
	if c.ctx = ctx; !c.server.setCancel(c, cancel) {
		return nil, errDisconnected
	}
	if err := c.admit(requestNames[command[0]], length); err != nil {
		_, _ = io.CopyN(io.Discard, c.paced, int64(length)) // or the client wouldn't get to read the error
		return nil, err
	}
	payload, err := c.readPayload(length)
	if err != nil {
		return nil, err
	}
	return c.allow(payload), nil
}

// admit begins the request, if the command is one, and returns an error if its packet must not be read.
// Any other refusal waits for the handler, since Vitess must see the types of a statement's parameters.
func (c *conn) admit(name string, length int) error {
	var refusal error
	if name == "" && length > smallPacketBytes {
		name = requestNames[vitess.ComStmtExecute] // it is a piece of a long parameter
	}
	if name != "" {
		c.beginRequest(name)
		account := &c.request.Account
		if refusal = account.Admit(); refusal == nil && length <= sql.MaxPacketBytes {
			c.ctx, refusal = quota.With(c.ctx, account), account.Hold(int64(length))
		}
		c.request.Err = refusal
	}
	if length > sql.MaxPacketBytes {
		return classed.Errorf(errPacketTooLarge, "the packet is larger than max_allowed_packet, which is %d MiB", sql.MaxPacketBytes>>20)
	} else if length > smallPacketBytes {
		return refusal
	}
	return nil
}

// allow returns the payload for Vitess. It refuses any command that it doesn't list, and then returns nil.
func (c *conn) allow(payload []byte) []byte {
	switch payload[0] {
	case vitess.ComQuery, vitess.ComFieldList, vitess.ComInitDB, vitess.ComPing, vitess.ComQuit, vitess.ComSetOption, vitess.ComResetConnection:
		return payload
	case vitess.ComPrepare, vitess.ComStmtExecute, vitess.ComStmtSendLongData, vitess.ComStmtReset, vitess.ComStmtClose:
		return c.allowPrepared(payload)
	}
	c.fail(classed.Errorf(errUnknownCommand, "the protocol's command %d is not supported", payload[0]))
	return nil
}

func (c *conn) beginRequest(name string) {
	c.request = &shared.Request{
		Command: name, Client: c.RemoteAddr().String(), Connection: c.vitess.ConnectionID, Trace: trace.New(shared.NewRequestID()),
		Account: access.Account{Limiter: c.server.Limiter, Conn: c.paced},
	}
	c.ctx = trace.With(c.ctx, c.request.Trace)
}

// endRequest sends the rest of the reply.
func (c *conn) endRequest() error {
	err := c.flush()
	if c.cancel != nil {
		c.cancel()
	}
	if r := c.request; r != nil {
		c.request, r.Grant, r.Err = nil, c.client.Grant, cmp.Or(r.Err, err)
		r.Account.Close()
		c.server.Finish(r, c.server.Logger)
	}
	return err
}

// fail ends the reply with an error packet, unless it has ended or the connection has failed.
func (c *conn) fail(err error) {
	if c.muted {
		return
	}
	_ = c.vitess.FlushBuffer() // a failure is in writeErr
	if err = cmp.Or(c.writeErr, err); !errors.Is(err, errDisconnected) {
		c.send(errorPacket(err)...)
	}
	if c.muted = true; c.request != nil {
		c.request.Err = err
	}
}

// watch cancels the command if the client disconnects before stop is called.
func (c *conn) watch() (stop func()) {
	_ = c.socket.SetReadDeadline(time.Time{})
	done, reader, cancel := make(chan struct{}), c.stream.reader, c.cancel
	timer := time.AfterFunc(watchDelay, func() {
		defer close(done)
		var err error
		for err == nil { // a client may send its next command early
			_, err = reader.Peek(reader.Buffered() + 1)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) && !errors.Is(err, bufio.ErrBufferFull) {
			cancel()
		}
	})
	return func() {
		if !timer.Stop() {
			_ = c.socket.SetReadDeadline(time.Now())
			<-done
		}
	}
}

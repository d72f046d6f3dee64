//go:build gms_pure_go

package mysql

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"net"
	"time"

	vitess "github.com/dolthub/vitess/go/mysql"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/classed"
)

const (
	loginTimeout  = 10 * time.Second
	maxLoginBytes = 16 << 10
	maxUserBytes  = 256
	saltBytes     = 20
)

// nextOfLogin returns the client's next packet before it has logged in, or nil if that asked for TLS.
func (c *conn) nextOfLogin() ([]byte, error) {
	first := !c.greeted
	if c.greeted = true; first {
		c.amendGreeting(c.out[headerBytes:])
	}
	if err := c.flush(); err != nil {
		return nil, err
	}
	length, err := c.readHeader()
	if err != nil {
		return nil, err
	} else if length > maxLoginBytes {
		return nil, classed.Errorf(errPacketTooLarge, "the login is larger than the limit of %d KiB", maxLoginBytes>>10)
	}
	payload, err := c.readPayload(length)
	if err != nil || !first || c.server.TLS == nil {
		return payload, err
	}
	if length < 2 || binary.LittleEndian.Uint16(payload)&vitess.CapabilityClientSSL == 0 {
		return nil, errNeedsTLS
	}
	secure := tls.Server(c.stream, c.server.TLS)
	c.setStream(secure)
	return nil, disconnected(secure.Handshake())
}

// amendGreeting offers TLS and utf8mb4, and withdraws Vitess's offer of LOCAL INFILE.
func (c *conn) amendGreeting(greeting []byte) {
	const idAndSaltBytes = 4 + 8 + 1
	rest := greeting[bytes.IndexByte(greeting, 0)+1+idAndSaltBytes:] // the zero ends the version
	capabilities := binary.LittleEndian.Uint16(rest) &^ vitess.CapabilityClientLocalFiles
	if c.server.TLS != nil {
		capabilities |= vitess.CapabilityClientSSL
	}
	binary.LittleEndian.PutUint16(rest, capabilities)
	rest[2] = utf8mb4Collation
}

func connOf(v *vitess.Conn) *conn { return v.Conn.(*conn) }

func (*server) NewConnection(v *vitess.Conn) {
	v.StatusFlags = vitess.ServerStatusAutocommit
	connOf(v).vitess = v
	connOf(v).beginRequest("connect")
}

func (*server) ConnectionAuthenticated(*vitess.Conn) error { return nil }
func (*server) ConnectionClosed(*vitess.Conn)              {}

func (*server) ConnectionAborted(v *vitess.Conn, _ string) error {
	connOf(v).fail(errMalformed)
	return nil
}

func (*server) DefaultAuthMethodDescription() vitess.AuthMethodDescription {
	return vitess.MysqlNativePassword
}

func (*server) AuthMethods() []vitess.AuthMethod {
	return []vitess.AuthMethod{method(vitess.MysqlNativePassword), method(vitess.CachingSha2Password)}
}

// method is a way for a client to prove that it has a token, without sending it.
type method vitess.AuthMethodDescription

func (m method) Name() vitess.AuthMethodDescription { return vitess.AuthMethodDescription(m) }
func (method) HandleUser(*vitess.Conn, string) bool { return true }
func (method) AllowClearTextWithoutTLS() bool       { return true }

func (method) AuthPluginData() ([]byte, error) {
	salt, err := vitess.NewSalt()
	return append(salt, 0), err
}

func (m method) HandleAuthPluginData(v *vitess.Conn, user string, salt, proof []byte, address net.Addr) (vitess.Getter, error) {
	c := connOf(v)
	grant, err := m.authenticate(c.server.Tokens, salt, proof)
	if len(user) > maxUserBytes {
		err = classed.Errorf(access.ErrUnauthorized, "the user name is longer than the limit of %d bytes", maxUserBytes)
	}
	if err != nil {
		c.fail(err)
		return nil, err
	}
	if m.Name() == vitess.CachingSha2Password && len(proof) == sha256.Size { // an empty password gets no answer
		c.send(vitess.AuthMoreDataPacket, vitess.CachingSha2FastAuth)
	}
	host, _, _ := net.SplitHostPort(address.String())
	c.server.mu.Lock()
	c.loggedIn, c.client = true, sql.Client{ID: v.ConnectionID, User: user, Address: host, Grant: grant}
	c.server.mu.Unlock()
	return nil, c.server.ComResetConnection(v)
}

func (m method) authenticate(tokens access.Tokens, salt, proof []byte) (*access.Grant, error) {
	if len(tokens) == 0 {
		return nil, nil
	} else if len(proof) == 0 {
		return nil, classed.Errorf(access.ErrUnauthorized, "this server needs a token as the password, with any user name")
	}
	return tokens.Find(func(d *access.Digests) bool {
		if m.Name() == vitess.MysqlNativePassword {
			return len(proof) == sha1.Size && vitess.VerifyHashedMysqlNativePassword(proof, salt[:saltBytes], d.SHA1Twice[:])
		}
		// After a change of method, some clients take the zero that ends the salt as a part of it.
		return len(proof) == sha256.Size && (vitess.VerifyHashedCachingSha2Password(proof, salt[:saltBytes], d.SHA256Twice[:]) ||
			vitess.VerifyHashedCachingSha2Password(proof, salt, d.SHA256Twice[:]))
	})
}

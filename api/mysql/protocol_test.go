//go:build gms_pure_go

package mysql_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	vitess "github.com/dolthub/vitess/go/mysql"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/api/mysql"
)

// rawClient sends what the drivers don't.
type rawClient struct {
	net.Conn
	greeting []byte
}

func (f *fixture) dialRaw() *rawClient {
	c := &rawClient{Conn: must(net.Dial("tcp", f.address()))}
	f.Cleanup(func() { _ = c.Close() })
	check(f.T, c.SetDeadline(time.Now().Add(time.Minute)))
	c.greeting = c.receive()
	return c
}

func (c *rawClient) send(sequence byte, payload string) {
	must(c.Write(append(binary.LittleEndian.AppendUint32(nil, uint32(len(payload))|uint32(sequence)<<24), payload...)))
}

// receive returns nil if the server has closed the connection.
func (c *rawClient) receive() []byte {
	var header [4]byte
	if _, err := io.ReadFull(c, header[:]); err != nil {
		return nil
	}
	payload := make([]byte, binary.LittleEndian.Uint32(header[:])&0xffffff)
	must(io.ReadFull(c, payload))
	return payload
}

// outcome reads one packet.
func (c *rawClient) outcome() string {
	switch p := c.receive(); {
	case p == nil:
		return "closed"
	case p[0] == vitess.ErrPacket:
		return fmt.Sprint("error ", binary.LittleEndian.Uint16(p[1:]))
	default:
		return fmt.Sprintf("%x", p)
	}
}

func (c *rawClient) logIn() *rawClient {
	flags := binary.LittleEndian.AppendUint32(nil, vitess.CapabilityClientProtocol41|vitess.CapabilityClientSecureConnection|vitess.CapabilityClientDeprecateEOF)
	c.send(1, string(flags)+strings.Repeat("\x00", 4+1+23)+"me\x00\x00")
	c.receive()
	return c
}

func withoutTokens(opts *api.Options, _ *mysql.Options) { opts.Tokens = nil }

func TestCommands(t *testing.T) {
	const ok, end = "00000002000000", "fe000002000000"
	c := newFixture(t, withoutTokens).dialRaw().logIn()
	for _, step := range [][]string{
		{"\x0e", ok}, // ping
		{"\x02timesplice", ok},
		{"\x02other", "error 1049"},
		{"\x03SET @n = 1, max_execution_time = 1", "00000002000100"}, // one warning
		{"\x1f", "00000000000000"},                                   // reset
		{"\x03SELECT @n", "01", "", "fb", end},
		{"\x04odd\x00", "", "", "", "", "", "", end}, // the list of columns
		{"\x04nothing\x00", "error 1146"},
		{"\x17\x09\x00\x00\x00\x00\x01\x00\x00\x00", "error 1243"},
		{"\x1a\x09\x00\x00\x00", "error 1243"},
		{"\x12", "error 1047"}, // those of replication
		{"\x15", "error 1047"},
		{"\x1e", "error 1047"},
		{"\x16SELECT concat(?, ' ', ?, ' ', ?)", "000100000001000300000000", "", "", "", ""},
		// A DATETIME, a TIME and a DECIMAL, with a cursor.
		{"\x17\x01\x00\x00\x00\x01\x01\x00\x00\x00\x00\x01\x0c\x00\x0b\x00\xf6\x00" +
			"\x0b\x01\x00\x02\x03\x04\x05\x06\x07\x00\x00\x00" + "\x08\x01\x01\x00\x00\x00\x02\x03\x04" + "\x041.50",
			"01", "", fmt.Sprintf("000029%x", "0001-02-03 04:05:06.000007 -26:03:04 1.50"), end},
		{"", "error 1835", "closed"},
	} {
		c.send(0, step[0])
		for _, want := range step[1:] {
			if got := c.outcome(); got != want && (want != "" || strings.HasPrefix(got, "error")) {
				t.Fatalf("%q: got %s, want %s", step[0], got, want)
			}
		}
	}
}

func TestBadLogins(t *testing.T) {
	f := newFixture(t)
	for sent, want := range map[string]string{
		"\xff\xff\xff\x01":         "error 1153", // only a header, which announces 16 MiB
		"\x02\x00\x00\x01\x00\x00": "error 1835",
		"GET ":                     "error 1835", //nolint:gocritic // the first four bytes of an HTTP request
	} {
		c := f.dialRaw()
		must(io.WriteString(c, sent))
		if got := c.outcome() + ", " + c.outcome(); got != want+", closed" {
			t.Errorf("%q: %s", sent, got)
		}
	}
	if _, rest, _ := strings.Cut(string(f.dialRaw().greeting), "\x00"); rest[13]&vitess.CapabilityClientLocalFiles != 0 {
		t.Error("the greeting offers LOCAL INFILE")
	}
}

func TestStalledClientsAreDropped(t *testing.T) {
	f := newFixture(t, withoutTokens, func(opts *api.Options, _ *mysql.Options) { opts.StallTimeout = 20 * time.Millisecond })
	sender, reader := f.dialRaw().logIn(), f.dialRaw().logIn()
	must(io.WriteString(sender, "\x10\x00\x00\x00\x03SEL"))
	reader.send(0, "\x03SELECT repeat(id, 100000) FROM faulty")
	eventually(t, "both are dropped", func() bool {
		return f.metric(`http_requests_total{code="499",method="query",route="mysql"}`) == 1 && f.metric(`http_requests_total{code="aborted",method="query",route="mysql"}`) == 1
	})
}

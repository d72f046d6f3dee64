//go:build gms_pure_go

package mysql

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"slices"

	vitess "github.com/dolthub/vitess/go/mysql"

	"github.com/timesplice/timesplice/api/internal/pace"
)

const (
	// A packet's header has three bytes for the length of its payload, and then its sequence number.
	headerBytes = 4
	flushBytes  = vitess.DefaultConnBufferSize
)

func payloadLength(header []byte) int { return int(binary.LittleEndian.Uint32(header) & (1<<24 - 1)) }

func appendPacket(dst []byte, sequence byte, payload []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(dst, uint32(len(payload))|uint32(sequence)<<24), payload...)
}

// buffered is a connection with a buffer for reading.
type buffered struct {
	net.Conn
	reader *bufio.Reader
}

func (b buffered) Read(p []byte) (int, error) { return b.reader.Read(p) }

// packets is the stream to and from a client. It numbers the packets itself, because Vitess sees
// neither the request for TLS nor the packets that [packets.send] adds.
type packets struct {
	stream buffered // over TCP or TLS
	paced  *pace.Socket

	sequence       byte // of the next packet, in either direction
	vitessSequence byte // what Vitess takes that to be

	out        []byte
	nextHeader int  // its offset in out, which may lie beyond the end
	muted      bool // an error has ended the reply, so the rest is dropped
	writeErr   error
}

// readHeader returns the length of the next payload.
func (p *packets) readHeader() (int, error) {
	var header [headerBytes]byte
	if _, err := io.ReadFull(p.stream, header[:]); err != nil {
		return 0, disconnected(err)
	}
	if header[3] != p.sequence {
		return 0, errMalformed
	}
	p.sequence++
	return payloadLength(header[:]), nil
}

func (p *packets) readPayload(length int) ([]byte, error) {
	payload := make([]byte, length)
	_, err := io.ReadFull(p.paced, payload)
	return payload, disconnected(err)
}

// Write buffers any part of a sequence of packets.
func (p *packets) Write(data []byte) (int, error) {
	for chunk := range slices.Chunk(data, flushBytes) {
		if p.muted || p.writeErr != nil {
			break
		}
		p.out = append(p.out, chunk...)
		for ; p.nextHeader+headerBytes <= len(p.out); p.sequence++ {
			header := p.out[p.nextHeader:]
			p.vitessSequence, header[3] = header[3]+1, p.sequence
			p.nextHeader += headerBytes + payloadLength(header)
		}
		if len(p.out) >= flushBytes {
			_ = p.flush() // it sets writeErr
		}
	}
	return len(data), p.writeErr
}

// flush keeps back only a header that is incomplete.
func (p *packets) flush() error {
	n := min(p.nextHeader, len(p.out))
	if n > 0 && p.writeErr == nil {
		_, err := p.paced.Write(p.out[:n])
		p.writeErr = disconnected(err)
	}
	p.out, p.nextHeader = append(p.out[:0], p.out[n:]...), p.nextHeader-n
	return p.writeErr
}

// send adds a small packet after Vitess's. A failure shows at the next flush.
func (p *packets) send(payload ...byte) { _, _ = p.Write(appendPacket(nil, 0, payload)) }

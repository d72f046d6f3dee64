package xlsx

import (
	"fmt"
	"io"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// The readers in this file stop the decoders of zip and XML, which keep all that
// they are given. Each remembers its refusal, which a decoder would take for damage.

// directory is an archive that is limited while its list of parts is read.
type directory struct {
	io.ReaderAt
	memory  *quota.Meter // nil once the list has been read
	read    int
	refusal error
}

func (d *directory) ReadAt(p []byte, offset int64) (int, error) {
	if d.memory != nil && d.refusal == nil {
		if d.read += len(p); d.read > maxDirectoryBytes {
			d.refusal = fmt.Errorf("the workbook's list of parts is longer than the limit of %d MiB", maxDirectoryBytes>>20)
		} else {
			d.refusal = d.memory.Add(growth * len(p))
		}
	}
	if d.refusal != nil {
		return 0, d.refusal
	}
	return d.ReaderAt.ReadAt(p, offset)
}

// source is the XML of a part, limited for each element.
type source struct {
	io.Reader
	memory  *quota.Meter
	read    int64 // since the element began
	refusal error
}

func (s *source) renew() { s.read = 0 }

func (s *source) Read(p []byte) (int, error) {
	if s.read >= maxElementBytes {
		s.refusal = fmt.Errorf("a row or a text in the workbook is longer than the limit of %d MiB", maxElementBytes>>20)
	} else if s.refusal == nil {
		s.refusal = s.memory.Reach(growth * s.read)
	}
	if s.refusal != nil {
		return 0, s.refusal
	}
	n, err := s.Reader.Read(p)
	s.read += int64(n)
	return n, err
}

package xlsx

import (
	"fmt"
	"io"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// The zip and XML decoders buffer without limit, so the readers in this file limit their input.
// Each reader keeps its error, since the decoder would report it as a damaged file.

// directory limits how much of an archive is read for its list of parts.
type directory struct {
	io.ReaderAt
	memory   *quota.Meter // nil once the list has been read
	read     int
	limitErr error
}

func (d *directory) ReadAt(p []byte, offset int64) (int, error) {
	if d.memory != nil && d.limitErr == nil {
		if d.read += len(p); d.read > maxDirectoryBytes {
			d.limitErr = fmt.Errorf("the workbook's list of parts is longer than the limit of %d MiB", maxDirectoryBytes>>20)
		} else {
			d.limitErr = d.memory.Add(growth * len(p))
		}
	}
	if d.limitErr != nil {
		return 0, d.limitErr
	}
	return d.ReaderAt.ReadAt(p, offset)
}

// source limits how much of a part's XML is read for one element.
type source struct {
	io.Reader
	memory   *quota.Meter
	read     int64 // since the element began
	limitErr error
}

func (s *source) nextElement() { s.read = 0 }

func (s *source) Read(p []byte) (int, error) {
	if s.read >= maxElementBytes {
		s.limitErr = fmt.Errorf("a row or a text in the workbook is longer than the limit of %d MiB", maxElementBytes>>20)
	} else if s.limitErr == nil {
		s.limitErr = s.memory.Reach(growth * s.read)
	}
	if s.limitErr != nil {
		return 0, s.limitErr
	}
	n, err := s.Reader.Read(p)
	s.read += int64(n)
	return n, err
}

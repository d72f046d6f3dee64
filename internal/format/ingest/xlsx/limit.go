package xlsx

import (
	"archive/zip"
	"context"
	"fmt"
	"io"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// The zip and XML decoders buffer without limit, so the readers in this file limit their input.
// Each reader keeps its error, since the decoder would report it as a damaged file.

// List reads the directory of any zip archive, within the limit that a workbook has.
func List(ctx context.Context, file io.ReaderAt, size int64) (*zip.Reader, error) {
	return list(file, size, new(quota.NewMeter(ctx)))
}

func list(file io.ReaderAt, size int64, memory *quota.Meter) (*zip.Reader, error) {
	listing := &directory{ReaderAt: file, memory: memory}
	archive, err := zip.NewReader(listing, size)
	if listing.memory = nil; listing.limitErr != nil {
		return nil, listing.limitErr
	} else if err != nil {
		return nil, classed.Errorf(io.ErrUnexpectedEOF, "the zip archive or workbook is cut short or damaged: %s", err.Error())
	}
	return archive, nil
}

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
			d.limitErr = fmt.Errorf("the zip archive's list of parts is longer than the limit of %d MiB", maxDirectoryBytes>>20)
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

package unpack

import (
	"archive/zip"
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/format/ingest/xlsx"
)

// The limits of a zip archive. They are checked against the sizes in its directory, and package zip
// fails on a member that is longer than it says there.
const (
	maxMembers      = 100_000
	maxArchiveBytes = 64 << 30
	// An archive that expands to more than smallArchiveBytes may expand to maxRatio times its size.
	smallArchiveBytes, maxRatio = 64 << 20, 200
)

// ErrMember marks a member that can't be unpacked, whatever it holds.
var ErrMember = errors.New("the member can't be unpacked")

// Member is a file in a zip archive.
type Member struct {
	// Path has slashes. It is only a label: nothing is ever written there.
	Path string
	Size int64 // unpacked

	file *zip.File
}

// IsZip reports whether an input that begins with these four bytes or more is a zip archive or a workbook.
func IsZip(head []byte) bool {
	return bytes.HasPrefix(head, []byte(zipMagic)) || bytes.HasPrefix(head, []byte("PK\x05\x06"))
}

// Members lists the files of a zip archive, sorted by path. Ok is false for any other input, and for
// an office document, which [Open] reads or refuses as a whole.
func Members(ctx context.Context, file io.ReaderAt, size int64) (members []Member, ok bool, _ error) {
	head := make([]byte, len(zipMagic))
	if n, _ := file.ReadAt(head, 0); !IsZip(head[:n]) { // reading the input reports the error
		return nil, false, nil
	}
	archive, err := xlsx.List(ctx, file, size)
	if err != nil {
		return nil, false, err
	}
	var total uint64
	for _, f := range archive.File {
		name := strings.ToValidUTF8(strings.ReplaceAll(f.Name, `\`, "/"), "\uFFFD")
		if strings.EqualFold(name, "_rels/.rels") || name == "mimetype" {
			return nil, false, nil
		}
		if name != "" && !strings.HasSuffix(name, "/") {
			total += min(f.UncompressedSize64, maxArchiveBytes+1)
			members = append(members, Member{Path: name, Size: int64(f.UncompressedSize64), file: f})
		}
	}
	switch {
	case len(members) > maxMembers:
		return nil, true, fmt.Errorf("the archive has %d files, and the limit is %d: unpack it", len(members), maxMembers)
	case total > maxArchiveBytes:
		return nil, true, fmt.Errorf("the archive expands to more than the limit of %d GiB: unpack it", maxArchiveBytes>>30)
	case total > smallArchiveBytes && total > maxRatio*uint64(size):
		return nil, true, fmt.Errorf("the archive expands to %d times its size, and the limit is %d: unpack it", total/uint64(size), maxRatio)
	}
	slices.SortStableFunc(members, func(a, b Member) int { return strings.Compare(a.Path, b.Path) })
	return members, true, nil
}

var errNested = classed.Errorf(ErrMember, "an archive or a compressed file within an archive is not read: unpack the outer one")

// Check returns an error if the member's entry shows that it can't be read.
func (m Member) Check() error {
	const encrypted = 1 // a bit of the flags
	switch {
	case m.file.Flags&encrypted != 0:
		return classed.Errorf(ErrMember, "the file is encrypted: unpack the archive with its password")
	case m.file.Method != zip.Store && m.file.Method != zip.Deflate:
		return classed.Errorf(ErrMember, "the file is compressed by method %d, and only Deflate is read: unpack the archive", m.file.Method)
	case slices.Contains(strings.Fields(".zip .7z .rar .tar .tgz .gz .zst .xz .bz2"), strings.ToLower(path.Ext(m.Path))):
		return errNested
	}
	return nil
}

// Open returns the member's bytes. It refuses gzip and zstd, which would bypass the archive's limits.
func (m Member) Open() (io.ReadCloser, error) {
	file, err := m.file.Open()
	if err != nil {
		return nil, damagedMember(err)
	}
	r := memberReader{bufio.NewReader(file), file}
	head, err := peek(r.in, len(zstdMagic))
	if err != nil {
		return nil, errors.Join(damagedMember(err), file.Close())
	} else if bytes.HasPrefix(head, []byte(gzipMagic)) || bytes.HasPrefix(head, []byte(zstdMagic)) {
		return nil, errors.Join(errNested, file.Close())
	}
	return r, nil
}

type memberReader struct {
	in *bufio.Reader
	io.Closer
}

func (r memberReader) Read(p []byte) (int, error) {
	n, err := r.in.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damagedMember(err)
	}
	return n, err
}

func damagedMember(err error) error {
	return classed.Errorf(ErrMember, "the archive is cut short or damaged: %s", err.Error())
}

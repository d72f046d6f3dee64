package input

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/tempfile"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/shardstore"
)

// source is a file, a member of an archive, or a pipe.
type source struct {
	name   string // for messages
	size   int64
	fields []shardstore.Field            // of its key=value folders
	open   func() (io.ReadCloser, error) // nil for a pipe, which can be read only once
	pipe   string                        // its name among the arguments
	within string                        // the outermost folder or archive that it was found in
}

// listing turns a command's names into sources.
type listing struct {
	*Files
	options ingest.Options
	stdin   io.Reader
	notice  func(string)

	sources  []source
	archives []io.Closer
	skipped  []string          // the files of the current folder or archive that hold no records
	detected []ingest.Detected // nil until a file has a doubt
}

func (l *listing) close() {
	for _, a := range l.archives {
		_ = a.Close() // it was only read
	}
}

// size returns the total size of the sources, or -1 if one is a pipe.
func (l *listing) size() (total int64) {
	for _, s := range l.sources {
		if s.open == nil {
			return -1
		}
		total += s.size
	}
	return total
}

// addNames finds a wrong name, and an archive beyond the limits, before any file has been read.
func (l *listing) addNames(ctx context.Context) error {
	l.Paths = nil
	infos := make([]fs.FileInfo, len(l.Names))
	var files []string
	for i, name := range l.Names {
		var err error
		if name == Stdin {
			continue
		} else if infos[i], err = os.Stat(name); err != nil {
			return fmt.Errorf("can't read %s: %w", name, errors.Unwrap(err))
		} else if infos[i].Mode().IsRegular() {
			files = append(files, name)
		}
	}
	folders := l.foldersOf(files)
	for i, name := range l.Names {
		var err error
		switch info := infos[i]; {
		case info != nil && info.IsDir():
			err = l.addAll(name, func() error { return l.addFolder(ctx, name, lastPartitions(absolute(name)), []fs.FileInfo{info}) })
		case info != nil && info.Mode().IsRegular():
			err = l.addFile(ctx, name, folders[name], info.Size(), true)
		default:
			l.sources, l.Paths = append(l.sources, source{name: DisplayName(name), pipe: name}), append(l.Paths, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// addAll calls add for a folder or an archive, and says which of its files were skipped.
func (l *listing) addAll(name string, add func() error) error {
	const maxNamed = 10
	before, outer := len(l.sources), l.skipped
	l.skipped = nil
	err := add()
	skipped := l.skipped
	if l.skipped = outer; err != nil {
		return err
	}
	for i := before; i < len(l.sources); i++ {
		l.sources[i].within = name
	}
	if more := len(skipped) - maxNamed; more > 0 {
		skipped = append(skipped[:maxNamed], fmt.Sprintf("and %d more", more))
	}
	if skipped != nil {
		l.notice(fmt.Sprintf("%s: these don't look like files of records, and are read only if they are named alone: %s", name, strings.Join(skipped, ", ")))
	}
	if len(l.sources) == before {
		return fmt.Errorf("%s holds no file of records", name)
	}
	return nil
}

// addFolder adds the files in and below dir. Folders is the part of its path that gives fields.
func (l *listing) addFolder(ctx context.Context, dir, folders string, parents []fs.FileInfo) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, t := range lake.Tables() {
		if inside, _ := os.ReadDir(filepath.Join(dir, t.Folder)); slices.ContainsFunc(inside, func(e fs.DirEntry) bool { return t.Shows(e.Name()) }) {
			return tableError(dir, t)
		}
	}
	for _, e := range entries {
		name := filepath.Join(dir, e.Name())
		if isHidden(e.Name(), !e.Type().IsRegular()) {
			l.skipped = append(l.skipped, name)
			continue
		}
		info, err := os.Stat(name)
		switch {
		case err != nil:
		case info.Mode().IsRegular():
			err = l.addFile(ctx, name, folders, info.Size(), false)
		case !info.IsDir():
			l.skipped = append(l.skipped, name)
		case !slices.ContainsFunc(parents, func(p fs.FileInfo) bool { return os.SameFile(p, info) }): // a link may lead back
			err = l.addFolder(ctx, name, folders+"/"+e.Name(), append(parents, info))
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func tableError(name string, t lake.Table) error {
	return fmt.Errorf("%s holds a table of %s, whose files may be outdated or uncommitted: export its rows, or name the files", name, t.Format)
}

// isHidden reports whether a part of a relative path, which has slashes, is hidden or temporary.
func isHidden(name string, isDir bool) bool {
	parts := strings.Split(name, "/")
	for i, part := range parts {
		if part != "." && part != ".." && (lake.Hidden(part, func() bool { return isDir || i < len(parts)-1 }) || lake.Temporary(part)) {
			return true
		}
	}
	return false
}

// addFile adds a regular file, or its members. Unless the user named it, it may be skipped.
func (l *listing) addFile(ctx context.Context, name, folders string, size int64, named bool) error {
	s := source{name: name, size: size, fields: l.fields(folders), open: func() (io.ReadCloser, error) { return os.Open(name) }}
	if !named && !strings.EqualFold(filepath.Ext(name), ".zip") && !l.holdsRecords(ctx, filepath.Base(name), s) {
		l.skipped = append(l.skipped, name)
		return nil
	}
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	l.Paths = append(l.Paths, name)
	if isArchive, err := l.addArchive(ctx, name, folders, file, size); isArchive || err != nil {
		l.archives = append(l.archives, file)
		return err
	}
	l.sources = append(l.sources, s)
	return file.Close()
}

// addArchive adds the members of a file, if that is an archive.
func (l *listing) addArchive(ctx context.Context, name, folders string, file io.ReaderAt, size int64) (bool, error) {
	members, ok, err := unpack.Members(ctx, file, size)
	if err != nil {
		return ok, fmt.Errorf("%s: %w", name, err)
	} else if !ok {
		return false, nil
	}
	return true, l.addAll(name, func() error {
		for _, m := range members {
			dir, base := path.Split(m.Path)
			for _, t := range lake.Tables() {
				if path.Base(dir) == t.Folder && t.Shows(base) {
					return tableError(name, t)
				}
			}
			s := source{name: name + ": " + m.Path, size: m.Size, fields: l.fields(folders + "/" + dir), open: m.Open}
			hidden := isHidden(m.Path, false)
			if err := m.Check(); err != nil && !hidden {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			if hidden || !l.holdsRecords(ctx, base, s) {
				l.skipped = append(l.skipped, m.Path)
				continue
			}
			l.sources = append(l.sources, s)
		}
		return ctx.Err()
	})
}

var proseName = regexp.MustCompile(`(?i)^(read_?me|licen[cs]e|copying|changelog)\b`)

// holdsRecords judges a file as a dataset does. One that can't be read counts, so that the import fails.
func (l *listing) holdsRecords(ctx context.Context, base string, s source) bool {
	claim := lake.ClaimOf(base)
	switch {
	case claim == lake.ClaimAlways:
		return true
	case claim == lake.ClaimNever || proseName.MatchString(base):
		return false
	}
	found, err := l.detect(ctx, s)
	_, unreadable := errors.AsType[*fs.PathError](err)
	if unreadable || errors.Is(err, unpack.ErrMember) || errors.Is(err, io.ErrUnexpectedEOF) {
		return true
	} else if claim == lake.ClaimIfTabular {
		return found.Tabular || found.Start != ""
	}
	r, err := s.open()
	if err != nil {
		return true
	}
	defer r.Close()
	return found.Start != "" || !ingest.IsDocument(ctx, r)
}

func (l *listing) detect(ctx context.Context, s source) (ingest.Detected, error) {
	r, err := s.open()
	if err != nil {
		return ingest.Detected{}, err
	}
	defer r.Close()
	return ingest.Detect(l.limit(ctx), s.name, r, l.options)
}

// siblings returns how each source would be read alone, without repeats. Pipes have no say.
func (l *listing) siblings(ctx context.Context) []ingest.Detected {
	if l.detected != nil {
		return l.detected
	}
	l.detected = []ingest.Detected{}
	seen := make(map[string]bool)
	for _, s := range l.sources {
		if s.open == nil {
			continue
		}
		found, err := l.detect(ctx, s) // reading the file reports the error
		found.DateInDoubt = ""
		if key := fmt.Sprintf("%#v", found); err == nil && found.Start != "" && !seen[key] {
			l.detected, seen[key] = append(l.detected, found), true
		}
	}
	return l.detected
}

// open returns the bytes of source i. A pipe that holds an archive is first replaced by its members.
func (l *listing) open(ctx context.Context, i int) (io.ReadCloser, error) {
	s := l.sources[i]
	if s.open != nil {
		r, err := s.open()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
		return r, nil
	}
	pipe, err := Open(ctx, s.pipe, l.stdin)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReader(pipe)
	if head, _ := in.Peek(4); !unpack.IsZip(head) { // a pipe repeats its error
		return struct {
			io.Reader
			io.Closer
		}{in, pipe}, nil
	}
	defer pipe.Close()
	file, err := tempfile.Create(l.options.TempDir)
	if err != nil {
		return nil, tempfile.Failed(err)
	}
	l.archives = append(l.archives, file)
	size, err := io.Copy(file, in)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.name, err)
	}
	later := slices.Clone(l.sources[i+1:])
	l.sources, l.detected = l.sources[:i], nil
	if isArchive, err := l.addArchive(ctx, s.name, "", file, size); err != nil {
		return nil, err
	} else if !isArchive {
		s.open = func() (io.ReadCloser, error) { return io.NopCloser(io.NewSectionReader(file, 0, size)), nil }
		l.sources = append(l.sources, s)
	}
	l.sources = append(l.sources, later...)
	return l.open(ctx, i)
}

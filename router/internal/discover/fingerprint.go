package discover

import (
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/timesplice/timesplice/internal/format/lake"
)

// fingerprint changes when an entry must be opened again: with its files, its side files,
// the file that it names if it is a descriptor, and the settings of the kinds.
//
// The sum is stored, and must outlast a copy of the dataset, so the [fileID] of each file is apart from it.
// The ids show that a file has been replaced by one of the same size and time. A NUL separates them,
// and the item's own comes first.
func (s *Scanner) fingerprint(it item) (sum, fileIDs string, err error) {
	path, linked := it.path, it.mode&fs.ModeSymlink != 0
	sum, fileIDs, err = fileFingerprint(path, it.mode.IsDir())
	if linked && err == nil { // side files lie beside the link's target
		path, err = filepath.EvalSymlinks(path)
	}
	var others []string
	for _, suffix := range s.config.sideContent {
		if linked || it.parent.names[filepath.Base(it.path)+suffix] {
			others = append(others, path+suffix)
		}
	}
	for _, other := range append(others, s.targets[it.name].files(s.config.sideContent)...) {
		if info, err := os.Stat(other); err == nil && info.Mode().IsRegular() && info.Size() > 0 { // an empty file counts as absent
			more, id, _ := fileFingerprint(other, false) // if it has just vanished, the next scan sees that
			sum, fileIDs = sum+"+"+more, fileIDs+"\x00"+id
		}
	}
	return sum + s.settings.Checksum, fileIDs, err
}

// fileFingerprint hashes the name, size and time of a file, or of a directory's files. It
// follows symbolic links. Every scan calls it for every shard, so a caller that knows the
// path to be a directory says so, which saves a system call. Only a regular file has an id.
func fileFingerprint(path string, isDir bool) (_, id string, err error) {
	const depth = 2 // enough for the chunks of a Prometheus block
	var info fs.FileInfo
	if !isDir {
		if path, info, err = followLink(path); err != nil {
			return "", "", err
		}
	}
	text := append(append(make([]byte, 0, 512), path...), '\n')
	var marks []byte
	if isDir || info.IsDir() {
		text, err = appendDir(text, &marks, path, depth)
	} else if text = appendFile(text, info); info.Mode().IsRegular() {
		id = fileID(path, info)
	}
	if len(marks) > 0 {
		return hash(text) + "(" + hash(marks) + ")", id, err
	}
	return hash(text), id, err
}

func hash(text []byte) string {
	sum := fnv.New64a()
	sum.Write(text)
	return strconv.FormatUint(sum.Sum64(), 36)
}

// sameContent reports whether two fingerprints differ at most in a block's marks, which need no verifying.
func sameContent(a, b string) bool {
	withoutMarks := func(fingerprint string) string {
		before, rest, _ := strings.Cut(fingerprint, "(")
		_, after, _ := strings.Cut(rest, ")")
		return before + after
	}
	return withoutMarks(a) == withoutMarks(b)
}

// followLink returns the file that path leads to.
func followLink(path string) (string, fs.FileInfo, error) {
	info, err := os.Lstat(path)
	if err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			info, err = os.Stat(path)
		}
	}
	return path, info, err
}

func appendFile(text []byte, info fs.FileInfo) []byte {
	return fmt.Appendln(text, info.Name(), info.Size(), info.ModTime().UnixNano(), uint32(info.Mode()))
}

func appendDir(text []byte, marks *[]byte, dir string, depth int) ([]byte, error) {
	files, err := statAll(dir)
	for i := 0; i < len(files) && err == nil; i++ {
		info := files[i]
		if info.Mode()&fs.ModeSymlink != 0 {
			if info, _ = os.Stat(filepath.Join(dir, info.Name())); info == nil {
				continue // a broken link
			}
		}
		switch {
		case info.IsDir() && depth > 1:
			if text, err = appendDir(text, marks, filepath.Join(dir, info.Name()), depth-1); errors.Is(err, fs.ErrNotExist) {
				err = nil // just deleted, as a running Prometheus deletes its checkpoints
			}
		case lake.IsMark(info.Name()):
			*marks = appendFile(*marks, info)
		default:
			text = appendFile(text, info)
		}
	}
	return text, err
}

// statAll describes the files of a directory, sorted by name. Unlike [os.ReadDir] with a
// stat of each file, it resolves the directory's path only once.
func statAll(dir string) ([]fs.FileInfo, error) {
	// Without O_NONBLOCK, package os would spend four system calls on setting and clearing it.
	f, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	files, err := f.Readdir(0)
	slices.SortFunc(files, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return files, err
}

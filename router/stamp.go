package router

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
)

// stampOf sums up the size and age of a file, or of a directory's files, so that
// an entry that hasn't changed needn't be opened again. It follows symlinks.
//
// A scan takes the stamp of every shard, so a system call counts here. A caller
// that knows path to be a directory says so in typ, which saves one.
func stampOf(path string, typ fs.FileMode) (string, error) {
	const depth = 2 // enough for the chunks of a block
	var info fs.FileInfo
	var err error
	if !typ.IsDir() {
		if path, info, err = followLink(path); err != nil {
			return "", err
		}
	}
	text := append(append(make([]byte, 0, 512), path...), '\n')
	if typ.IsDir() || info.IsDir() {
		text, err = appendDirStamp(text, path, depth)
	} else {
		text = appendFileStamp(text, info)
	}
	sum := fnv.New64a()
	sum.Write(text)
	return strconv.FormatUint(sum.Sum64(), 36), err
}

// followLink returns what path leads to.
func followLink(path string) (string, fs.FileInfo, error) {
	info, err := os.Lstat(path)
	if err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			info, err = os.Stat(path)
		}
	}
	return path, info, err
}

func appendFileStamp(text []byte, info fs.FileInfo) []byte {
	return fmt.Appendln(text, info.Name(), info.Size(), info.ModTime().UnixNano(), uint32(info.Mode()))
}

func appendDirStamp(text []byte, dir string, depth int) ([]byte, error) {
	files, err := statAll(dir)
	for i := 0; i < len(files) && err == nil; i++ {
		info := files[i]
		if info.Mode()&fs.ModeSymlink != 0 {
			if info, _ = os.Stat(filepath.Join(dir, info.Name())); info == nil {
				continue // it leads nowhere
			}
		}
		if info.IsDir() && depth > 1 {
			if text, err = appendDirStamp(text, filepath.Join(dir, info.Name()), depth-1); errors.Is(err, fs.ErrNotExist) {
				err = nil // it has just been deleted, as a running Prometheus deletes its checkpoints
			}
		} else {
			text = appendFileStamp(text, info)
		}
	}
	return text, err
}

// statAll describes the files of a directory, by name. Unlike [os.ReadDir] and a
// stat of each, it has the system look the directory up once.
func statAll(dir string) ([]fs.FileInfo, error) {
	// Without the flag, package os would spend four calls on setting and clearing it.
	f, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	files, err := f.Readdir(0)
	slices.SortFunc(files, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return files, err
}

// stamp is [stampOf] an entry, its side files, its target and the settings of the kinds.
func (d *Dataset) stamp(file fs.DirEntry, names map[string]bool) (string, error) {
	path, linked := filepath.Join(d.dir, file.Name()), file.Type()&fs.ModeSymlink != 0
	stamp, err := stampOf(path, file.Type())
	if linked && err == nil { // side files lie beside what the link leads to
		path, err = filepath.EvalSymlinks(path)
	}
	for _, suffix := range d.router.sideContent {
		if !linked && !names[file.Name()+suffix] {
			continue
		}
		side := path + suffix
		if info, err := os.Stat(side); err == nil && info.Size() > 0 { // an empty one is as good as none
			more, _ := stampOf(side, 0)
			stamp += "+" + more
		}
	}
	return stamp + d.targets[file.Name()].stamp(d.router.sideContent) + d.settings.sections, err
}

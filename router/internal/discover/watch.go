package discover

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/router/internal/settings"
)

// watchDirs watches the dataset's directory and its folders, those that links and descriptors lead
// through, and the most recently changed directories that can't be opened: the last file event of a
// copy happens inside the copied directory.
func (s *Scanner) watchDirs() {
	if s.config.Watcher == nil {
		return
	}
	type failedDir struct {
		path     string
		modified time.Time
	}
	var failed []failedDir
	for _, e := range s.entries {
		if e.Err == nil || e.Path == "" || e.Stray() && !errors.Is(e.Err, errAbsent) {
			continue
		}
		if info, err := os.Stat(e.Path); err == nil && info.IsDir() {
			failed = append(failed, failedDir{e.Path, info.ModTime()})
		}
	}
	slices.SortFunc(failed, func(a, b failedDir) int { return cmp.Or(b.modified.Compare(a.modified), cmp.Compare(a.path, b.path)) })
	dirs := append([]string{s.Path}, s.dirs...)
	if len(s.passed) > 0 {
		dirs = append(dirs, filepath.Dir(s.passedPaths()[0]))
	}
	for _, t := range s.targets {
		dirs = append(dirs, dirsOnTheWay(t.path)...)
	}
	for _, link := range s.links {
		dirs = append(dirs, dirsOnTheWay(link)...)
	}
	for _, dir := range failed[:min(len(failed), 64)] {
		dirs = append(dirs, dir.path)
		inner, _ := os.ReadDir(dir.path)
		inner = slices.DeleteFunc(inner, func(f fs.DirEntry) bool { return !f.IsDir() })
		if len(inner) == 1 { // such as the chunks of a Prometheus block
			dirs = append(dirs, filepath.Join(dir.path, inner[0].Name()))
		}
	}
	s.config.Watcher.Watch(s.Name, dirs...)
}

// dirsOnTheWay returns the directories in which a change can alter the file that path leads
// to: that of each symbolic link on the way, and that of the file.
func dirsOnTheWay(path string) (dirs []string) {
	const maxLinks = 40 // as in Linux; it ends a loop
	for range maxLinks {
		var link, to string
		for p := path; p != filepath.Dir(p); p = filepath.Dir(p) { // the outermost link is followed first
			if text, err := os.Readlink(p); err == nil {
				link, to = p, text
			}
		}
		if link == "" {
			break
		}
		if dirs = append(dirs, filepath.Dir(link)); !filepath.IsAbs(to) {
			to = filepath.Join(filepath.Dir(link), to)
		}
		path = filepath.Join(to, path[len(link):])
	}
	return append(dirs, filepath.Dir(path))
}

// Unchanged reports whether the dataset has only its active store, and a scan would find
// nothing new. It is much cheaper than a scan, which matters with thousands of idle datasets.
func (s *Scanner) Unchanged() bool {
	if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	if s.local == nil || len(s.entries) > 0 || s.settings.Err != nil || s.known.unsaved || s.views.Peek().Err != nil || !s.idle.isEmpty(s.Path) {
		return false
	}
	var text []byte
	var err error
	if s.idle.hasSettings {
		text, err = os.ReadFile(s.Join(settings.FileName))
	}
	return err == nil && bytes.Equal(text, s.settings.Text) && s.local.Store.Current()
}

// idleDir remembers that a directory has no entries except the settings.
type idleDir struct {
	info        fs.FileInfo
	since       time.Time // when info was first seen
	hasSettings bool
	// certain is set by a listing so long after since that any later change must alter
	// the directory's time, however coarse the file system's clock is.
	certain bool
}

// isEmpty lists the directory only if it may have changed.
func (d *idleDir) isEmpty(dir string) bool {
	info, err := os.Stat(dir)
	if err != nil {
		return false
	}
	if !os.SameFile(info, d.info) || !info.ModTime().Equal(d.info.ModTime()) {
		*d = idleDir{info: info, since: time.Now()}
	} else if d.certain {
		return true
	}
	longAfter := time.Since(d.since) > 2*time.Second
	files, err := os.ReadDir(dir)
	d.hasSettings = slices.ContainsFunc(files, func(f fs.DirEntry) bool { return f.Name() == settings.FileName })
	empty := err == nil && !slices.ContainsFunc(files, func(f fs.DirEntry) bool {
		return f.Name() != settings.FileName && !lake.Hidden(f.Name(), func() bool { return !f.Type().IsRegular() })
	})
	d.certain = empty && longAfter
	return empty
}

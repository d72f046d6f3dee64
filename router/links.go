package router

import (
	"io/fs"
	"os"
	"path/filepath"
)

// linksAmong returns the paths of the symbolic links among the files of dir.
func linksAmong(dir string, files []fs.DirEntry) (links []string) {
	for _, f := range files {
		if f.Type()&fs.ModeSymlink != 0 {
			links = append(links, filepath.Join(dir, f.Name()))
		}
	}
	return links
}

// dirsOnTheWay returns the directories whose events tell of a change to what path leads
// to: that of each symbolic link on the way, and the last one.
func dirsOnTheWay(path string) (dirs []string) {
	const maxLinks = 40 // as in Linux; it ends a loop
	for range maxLinks {
		var link, to string
		for p := path; p != filepath.Dir(p); p = filepath.Dir(p) { // the outermost is followed first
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

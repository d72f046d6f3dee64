package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// procValue returns what follows the key and a colon in a file of /proc.
func procValue(path, key string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range bytes.Lines(text) {
		if name, value, _ := strings.Cut(string(line), ":"); strings.TrimSpace(name) == key {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, key)
}

// The measures of a process's memory.
const (
	resident     = "VmRSS"
	peakResident = "VmHWM"
	anonymous    = "RssAnon" // resident, without mapped files
)

// memoryOf returns bytes.
func memoryOf(pid int, measure string) (float64, error) {
	value, err := procValue(fmt.Sprintf("/proc/%d/status", pid), measure)
	if err != nil {
		return 0, err
	}
	kB, err := strconv.ParseFloat(strings.TrimSuffix(value, " kB"), 64)
	return kB * 1024, err
}

func descriptorsOf(pid int) (float64, error) {
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	return float64(len(entries)), err
}

// processorTime is that of this process, and of its descendants that have ended.
func processorTime() (total time.Duration) {
	for _, who := range []int{unix.RUSAGE_SELF, unix.RUSAGE_CHILDREN} {
		var usage unix.Rusage
		_ = unix.Getrusage(who, &usage) // only a bad argument fails
		total += time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	return total
}

func describeMachine() string {
	cpu, err := procValue("/proc/cpuinfo", "model name")
	if err != nil {
		cpu = runtime.GOARCH
	}
	return fmt.Sprintf("%d cores (%s), Linux and %s", runtime.NumCPU(), cpu, runtime.Version())
}

// inMemory reports whether files in dir can neither be evicted nor be made durable.
func inMemory(dir string) bool {
	var stat unix.Statfs_t
	return unix.Statfs(dir, &stat) == nil && stat.Type == unix.TMPFS_MAGIC
}

func eachFile(dir string, visit func(path string) error) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		return visit(path)
	})
}

// evict drops the files under dir, and no others, from the page cache. Their owner
// has synced and closed them; dirty or mapped pages would stay.
func evict(dir string) error {
	return eachFile(dir, func(path string) error {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		return errors.Join(unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close())
	})
}

// recall reads the files under dir back into the page cache.
func recall(dir string) error {
	return eachFile(dir, func(path string) error {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		_, err = io.Copy(io.Discard, f)
		return errors.Join(err, f.Close())
	})
}

func bytesUnder(dir string) (total float64, err error) {
	err = eachFile(dir, func(path string) error {
		info, err := os.Stat(path)
		if err == nil {
			total += float64(info.Size())
		}
		return err
	})
	return total, err
}

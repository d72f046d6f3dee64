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

// procValue returns the value of a "key: value" line in a file of /proc.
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

// The keys of a process's memory in /proc/PID/status.
const (
	resident     = "VmRSS"
	peakResident = "VmHWM"
	anonymous    = "RssAnon" // resident, without mapped files
)

// memoryOf returns one measure of a process's memory, in bytes.
func memoryOf(pid int, measure string) (float64, error) {
	value, err := procValue(fmt.Sprintf("/proc/%d/status", pid), measure)
	if err != nil {
		return 0, err
	}
	kB, err := strconv.ParseFloat(strings.TrimSuffix(value, " kB"), 64)
	return kB * 1024, err
}

// bytesReadBy returns how much a process has read from sockets and files.
func bytesReadBy(pid int) (float64, error) {
	value, err := procValue(fmt.Sprintf("/proc/%d/io", pid), "rchar")
	if err != nil {
		return 0, err
	}
	return strconv.ParseFloat(value, 64)
}

func descriptorsOf(pid int) (float64, error) {
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	return float64(len(entries)), err
}

// cpuTimeOf returns the time that all threads of a process have run.
func cpuTimeOf(pid int) (time.Duration, error) {
	var t unix.Timespec
	err := unix.ClockGettime(^int32(pid)<<3|2, &t) // the id that clock_getcpuclockid(3) returns
	return time.Duration(t.Nano()), err
}

// ownCPUTime returns the CPU time of this process, and of its descendants that have exited.
func ownCPUTime() (total time.Duration) {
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

// inMemory reports whether dir is on tmpfs, where files can be neither evicted nor made durable.
func inMemory(dir string) bool {
	var stat unix.Statfs_t
	return unix.Statfs(dir, &stat) == nil && stat.Type == unix.TMPFS_MAGIC
}

// eachFile opens each regular file under dir.
func eachFile(dir string, visit func(*os.File) error) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		return errors.Join(visit(f), f.Close())
	})
}

// evict drops the files under dir, and no others, from the page cache. They must be synced
// and closed, because dirty or mapped pages stay in the cache.
func evict(dir string) error {
	return eachFile(dir, func(f *os.File) error { return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) })
}

// preload reads the files under dir into the page cache.
func preload(dir string) error {
	return eachFile(dir, func(f *os.File) error {
		_, err := io.Copy(io.Discard, f)
		return err
	})
}

func bytesUnder(dir string) (total float64, err error) {
	err = eachFile(dir, func(f *os.File) error {
		size, err := f.Seek(0, io.SeekEnd)
		total += float64(size)
		return err
	})
	return total, err
}

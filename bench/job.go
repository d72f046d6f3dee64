package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"strings"
	"syscall"
	"time"
)

// jobArgument makes this program read a job from standard input and run it.
const jobArgument = "job"

// job is one row for one workload and system. It runs in its own process, so that
// earlier jobs affect neither its heap nor its peak memory.
type job struct {
	Row, System string
	Shape       string // empty for a row without a workload
	Workloads   []*workload
	LoadOnly    bool // only fill the store that the row reads
	settings
}

// settings are the options that jobs need.
type settings struct {
	Size     float64
	Seed     uint64
	Budget   time.Duration // how long each measurement is repeated
	Program  program
	Release  program // the first release; if empty, it is built from the git history
	Source   string
	Scratch  string // an empty directory that is removed after the job
	Profiles string // the directory for CPU profiles, if any
}

func (j job) String() string {
	return strings.Join(strings.Fields(j.Row+" "+j.Shape+" "+j.System), "-")
}

func (j job) system() system {
	all := systems(j.Program)
	return all[slices.IndexFunc(all, func(s system) bool { return s.name == j.System })]
}

// scaled returns n at the run's size, but no less than least.
func (s settings) scaled(n, least int) int { return max(int(float64(n)*s.Size), least) }

// spawn runs the job in a child process.
func (j job) spawn(ctx context.Context) (figures []figure, err error) {
	self, err1 := os.Executable()
	text, err2 := json.Marshal(j)
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, self, jobArgument)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(text), &stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // so that it stops its servers
	if text, err = cmd.Output(); err != nil {
		return nil, fmt.Errorf("%w: %s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	err = json.Unmarshal(text, &figures)
	return figures, err
}

// doJob is the child's side of [job.spawn].
func doJob(ctx context.Context, in io.Reader, out io.Writer) (err error) {
	var j job
	if err := json.NewDecoder(in).Decode(&j); err != nil {
		return err
	}
	if j.LoadOnly {
		_, err := j.fill(ctx)
		return errors.Join(err, json.NewEncoder(out).Encode(nil))
	}
	if j.Profiles != "" && j.System == embedded {
		f, err := os.Create(filepath.Join(j.Profiles, j.String()+".prof"))
		if err != nil {
			return err
		}
		defer f.Close()
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	all := rows()
	figures, err := all[slices.IndexFunc(all, func(r row) bool { return r.name == j.Row })].measure(ctx, j)
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(figures)
}

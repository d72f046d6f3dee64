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

// jobArgument makes this program do the job on its standard input.
const jobArgument = "job"

// job is one row for one workload and system. It runs in a process of its own, so
// that nothing is left in memory from the job before, and its peak is its own.
type job struct {
	Row, System string
	Shape       string // empty for a row without a workload
	Loads       []*workload
	LoadOnly    bool // only fill the store that the row reads
	settings
}

// settings are the same for all jobs of a run.
type settings struct {
	Size     float64
	Seed     uint64
	Budget   time.Duration
	Program  program
	Release  program // the first release, unless it is to be built
	Source   string
	Scratch  string // a directory that is removed after the run
	Profiles string // a directory, if profiles are wanted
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

// spawn has another process do the job.
func (j job) spawn(ctx context.Context) (figures []figure, err error) {
	self, err1 := os.Executable()
	text, err2 := json.Marshal(j)
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, self, jobArgument)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(text), &complaints
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // so that it stops its servers
	if text, err = cmd.Output(); err != nil {
		return nil, fmt.Errorf("%w: %s", err, bytes.TrimSpace(complaints.Bytes()))
	}
	err = json.Unmarshal(text, &figures)
	return figures, err
}

// doJob is the other end of [job.spawn].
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

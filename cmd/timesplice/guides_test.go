//go:build unix

package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

// TestGuides follows each guide in an empty directory, in one shell. Every sh block
// must succeed. A text block is all that the sh block before it prints, where …
// stands for any part of a line, or by itself for any lines.
func TestGuides(t *testing.T) {
	t.Parallel()
	for page, programs := range map[string][]string{
		"guide-catalog.md": {"curl"},
		"guide-planner.md": {"psql"},
		"guide-proxy.md":   {"curl", "prometheus", "promtool"},
	} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			for _, name := range append(programs, "bash", "awk") {
				testenv.Program(t, name)
			}
			text, listen := onFreePorts(t, manual(t, page))
			steps := stepsOf(t, text)
			environ := []string{"TIMESPLICE_LISTEN=" + listen}
			if strings.Contains(text, "$DATABASE_URL") {
				environ = append(environ, "DATABASE_URL="+testenv.StartPostgres(t).URL, "PSQLRC="+os.DevNull)
			}
			outputs, err := follow(t, steps, environ...)
			for i, got := range outputs {
				if err != nil && i == len(outputs)-1 {
					t.Fatalf("%s\nfailed with %v:\n%s", steps[i].commands, err, got)
				}
				if want := steps[i].output; want != "" && !pattern(want).MatchString(got) {
					t.Errorf("%s\nprinted:\n%s\nbut the guide shows:\n%s", steps[i].commands, got, want)
				}
			}
		})
	}
}

type step struct{ commands, output string }

func stepsOf(t *testing.T, page string) (steps []step) {
	shown := 0
	for _, block := range regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$").FindAllStringSubmatch(page, -1) {
		switch language, body := block[1], block[2]; {
		case language == "sh":
			steps = append(steps, step{commands: body})
		case language == "text" && len(steps) > 0 && steps[len(steps)-1].output == "":
			steps[len(steps)-1].output = body
			shown++
		default:
			t.Fatalf("this block would go untested:\n%s", block[0])
		}
	}
	if shown == 0 {
		t.Fatal("the guide shows no output")
	}
	return steps
}

func pattern(shown string) *regexp.Regexp {
	quoted := regexp.MustCompile(`(?m)^…\n`).ReplaceAllLiteralString(regexp.QuoteMeta(shown), `(?:.*\n)*`)
	// Columns move with the width of what stands for a ….
	quoted = regexp.MustCompile(` {2,}`).ReplaceAllLiteralString(quoted, ` +`)
	return regexp.MustCompile(`\A` + strings.ReplaceAll(strings.TrimSuffix(quoted, "\n"), "…", ".*") + `\n?\z`)
}

// onFreePorts moves each address in a page, and returns where the default one went.
func onFreePorts(t *testing.T, page string) (moved, listen string) {
	const byDefault = "127.0.0.1:7480"
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`)
	free := map[string]string{}
	for _, old := range append(address.FindAllString(page, -1), byDefault) {
		if free[old] == "" {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			defer listener.Close() // not before all are chosen, so that they differ
			free[old] = listener.Addr().String()
		}
	}
	return address.ReplaceAllStringFunc(page, func(old string) string { return free[old] }), free[byDefault]
}

// follow returns what each step printed, up to the one that failed.
func follow(t *testing.T, steps []step, environ ...string) (outputs []string, err error) {
	printed := t.TempDir()
	var script strings.Builder
	for i, s := range steps {
		fmt.Fprintf(&script, "exec >\"$1/%d\" 2>&1\n%s", i, s.commands)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-e", "-o", "pipefail", "-c", script.String(), "guide", printed)
	shell.Dir, shell.Env = t.TempDir(), append(append(os.Environ(), "no_proxy=*"), environ...)
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := shell.Start(); err != nil {
		t.Fatal(err)
	}
	if err = shell.Wait(); err != nil {
		_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) // it may have started no server yet
	} else if syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) == nil {
		t.Error("the guide leaves a program running")
	}
	for i := range steps {
		if text, err := os.ReadFile(filepath.Join(printed, fmt.Sprint(i))); err == nil {
			outputs = append(outputs, strings.ReplaceAll(string(text), "\r\n", "\n"))
		}
	}
	if len(outputs) == 0 {
		t.Fatalf("no step ran: %v", err)
	}
	return outputs, err
}

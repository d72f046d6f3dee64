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
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

func TestGuideToMetrics(t *testing.T) {
	t.Parallel()
	followPage(t, manual(t, "guide-metrics.md"), []string{"curl", "prometheus", "promtool"})
}

func TestGuideToPlanning(t *testing.T) {
	t.Parallel()
	followPage(t, manual(t, "guide-planning.md"), []string{"psql"}, scratchDatabase(t)...)
}

func TestGuideToProduction(t *testing.T) {
	t.Parallel()
	followPage(t, manual(t, "guide-production.md"), []string{"curl", "openssl"},
		"ARCHIVE_URL=s3://archive/events", "AWS_ENDPOINT_URL="+testenv.StartMinIO(t, "archive").URL,
		"AWS_ACCESS_KEY_ID="+testenv.MinIOKey, "AWS_SECRET_ACCESS_KEY="+testenv.MinIOSecret,
		"AWS_CONFIG_FILE="+os.DevNull, "AWS_SHARED_CREDENTIALS_FILE="+os.DevNull, "AWS_EC2_METADATA_DISABLED=true")
}

// scratchDatabase starts PostgreSQL, and returns the variables with which a guide reaches it.
func scratchDatabase(t *testing.T) []string {
	return []string{"DATABASE_URL=" + testenv.StartPostgres(t).URL, "PSQLRC=" + os.DevNull}
}

// followPage runs a page's sh blocks in an empty directory, in one shell, and each must succeed.
// A text block is all that the sh block before it prints, where … stands for any part of a
// line, or by itself for any lines.
func followPage(t *testing.T, page string, programs []string, environ ...string) {
	for _, name := range append(programs, "bash") {
		testenv.Program(t, name)
	}
	page, listen := onFreePorts(t, page)
	steps := stepsOf(t, page)
	outputs, err := runSteps(t, steps, append(environ, "TIMESPLICE_LISTEN="+listen)...)
	for i, got := range outputs {
		if err != nil && i == len(outputs)-1 {
			t.Fatalf("%s\nfailed with %v:\n%s", steps[i].commands, err, got)
		}
		if want := steps[i].output; want != "" && !pattern(want).MatchString(got) {
			t.Errorf("%s\nprinted:\n%s\nbut the page shows:\n%s", steps[i].commands, got, want)
		}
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
		t.Fatal("the page shows no output")
	}
	return steps
}

func pattern(shown string) *regexp.Regexp {
	quoted := regexp.MustCompile(`(?m)^…\n`).ReplaceAllLiteralString(regexp.QuoteMeta(shown), `(?:.*\n)*`)
	// Columns move with the width of what stands for a ….
	quoted = regexp.MustCompile(` {2,}`).ReplaceAllLiteralString(quoted, ` +`)
	return regexp.MustCompile(`\A` + strings.ReplaceAll(strings.TrimSuffix(quoted, "\n"), "…", ".*") + `\n?\z`)
}

// onFreePorts moves each loopback port in a page, and returns where the default address went.
func onFreePorts(t *testing.T, page string) (moved, listen string) {
	mention := regexp.MustCompile(`(127\.0\.0\.1(?::| --port ))(\d+)`)
	const byDefault = "127.0.0.1:7480"
	free := map[string]string{}
	for _, m := range mention.FindAllStringSubmatch(page+" "+byDefault, -1) {
		if free[m[2]] == "" {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			defer listener.Close() // not before all are chosen, so that they differ
			free[m[2]] = strings.TrimPrefix(listener.Addr().String(), "127.0.0.1:")
		}
	}
	move := func(old string) string {
		m := mention.FindStringSubmatch(old)
		return m[1] + free[m[2]]
	}
	return mention.ReplaceAllStringFunc(page, move), move(byDefault)
}

// runSteps returns what each step printed, up to the one that failed.
func runSteps(t *testing.T, steps []step, environ ...string) (outputs []string, err error) {
	printed := t.TempDir()
	var script strings.Builder
	for i, s := range steps {
		fmt.Fprintf(&script, "exec >\"$1/%d\" 2>&1\n%s", i, s.commands)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-e", "-o", "pipefail", "-c", script.String(), "guide", printed)
	inherited := slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "AWS_") })
	shell.Dir, shell.Env = t.TempDir(), slices.Concat(inherited, []string{"no_proxy=*"}, environ)
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := shell.Start(); err != nil {
		t.Fatal(err)
	}
	if err = shell.Wait(); err != nil {
		_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) // it may have started no server yet
	} else if syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) == nil {
		t.Error("the page leaves a program running")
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

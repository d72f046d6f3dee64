package main

import (
	"encoding/json"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestJSONLog(t *testing.T) {
	t.Parallel()
	dir := imported(t, 10)
	cmd := serveCmd("--data", dir, "--slow-query", "1ns")
	cmd.Env = append(os.Environ(), "TIMESPLICE_LOG_FORMAT=json", "TIMESPLICE_ODD_\x7f\u009b\u202e\n=1")
	p := serve(t, cmd)
	if p.stdout.Scan(); p.stdout.Text() != "The console is at "+p.url+"/" {
		t.Errorf("the second line is %q", p.stdout.Text())
	}
	timesplice(t, "query", "d", "--count", "--data", dir)
	refusal, _ := serveCmd("--data", dir, "--log-format", "json").CombinedOutput()
	if err := p.stop(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}

	log, entries := p.log.String()+string(refusal), map[any]map[string]any{}
	for line := range strings.Lines(log) {
		var entry map[string]any
		if err := json.Unmarshal([]byte(line), &entry); err != nil || strings.ContainsAny(line, "\x7f\u009b\u202e") {
			t.Fatalf("%q: %v", line, err)
		}
		entries[entry["@message"]] = entry
	}
	if entries["slow query"] == nil {
		t.Error("no query was logged as slow")
	}
	cause, _ := entries["failed"]["error"].(string)
	if "http://"+entries["listening"]["address"].(string) != p.url || !strings.Contains(cause, "already served") || !strings.Contains(log, "TIMESPLICE_ODD_") {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestServeWarnsThatATokenToSendProtectsNothing(t *testing.T) {
	t.Parallel()
	cmd := serveCmd("--data", t.TempDir())
	cmd.Env = append(os.Environ(), "TIMESPLICE_TOKEN=0123456789abcdef")
	p := serve(t, cmd)
	if err := p.stop(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	if log := p.log.String(); !strings.Contains(log, "tokens is what a server accepts") || strings.Contains(log, "0123456789abcdef") {
		t.Errorf("the log is:\n%s", log)
	}
}

package console

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
)

func TestLogEntryIsOneLine(t *testing.T) {
	const text = "x\n2024-01-01T00:00:00.000Z [ERROR] forged\r\x1b[2J\u202e"
	var log strings.Builder
	logger := (&Console{Err: &log}).Logger(hclog.Info, false).With("dataset", text)
	logger.Warn(text, "error", errors.New(text), "errors", []error{errors.New("\x1b[2J")})
	logger.StandardLogger(&hclog.StandardLoggerOptions{}).Print(text)
	if got := log.String(); strings.Count(got, "\n") != 2 || strings.ContainsAny(got, "\r\x1b\u202e") || strings.Count(got, "forged") != 5 {
		t.Errorf("the log is\n%s", got)
	}
}

func TestProgress(t *testing.T) {
	var out strings.Builder
	if bar := (&Console{Err: &out}).Progress("packing", false); bar.out != nil {
		t.Error("a bar is drawn where there is no terminal")
	}
	bar := &Progress{out: &out, step: "packing", due: time.Now().Add(time.Hour)}
	if bar.Set(1, 4); out.Len() > 0 {
		t.Errorf("a short step shows %q", out.String())
	}
	bar = &Progress{out: &out, step: "packing"}
	if bar.Set(2, 4); !strings.Contains(out.String(), "packing  50%") {
		t.Errorf("a long step shows %q", out.String())
	}
}

func TestTerminalOutputIsEscaped(t *testing.T) {
	var out strings.Builder
	if err := printEscaped(&out, strings.NewReader("a,\x1b[2J\nb,\u009b\n")); err != nil || out.String() != "a,\\x1b[2J\nb,\\u009b\n" {
		t.Errorf("got %q, %v", out.String(), err)
	}
}

package main

import (
	"context"
	"io"
	"log"
	"strings"
	"testing"
)

// skewed is a system whose counts are off by a constant.
type skewed int64

func (skewed) name() string { return "skewed" }
func (skewed) Close() error { return nil }

func (s skewed) load(context.Context, *workload, string) (system, error) { return s, nil }

func (s skewed) count(_ context.Context, r interval) (int64, error) { return r[1] + int64(s), nil }

func TestOnlyAgreedAnswersAreReported(t *testing.T) {
	w := &workload{name: "w", ranges: []interval{{0, 1000}, {0, 234}}}
	c := contest{loaders: []loader{skewed(0).load, skewed(0).load}, progress: log.New(io.Discard, "", 0)}
	rows, err := c.run(t.Context(), w, t.TempDir())
	if err != nil || len(rows) != 1 || !strings.Contains(report(rows), "| 1,234 |") {
		t.Errorf("got %v and\n%s", err, report(rows))
	}

	c.loaders = append(c.loaders, skewed(1).load)
	if _, err := c.run(t.Context(), w, t.TempDir()); err == nil || !strings.Contains(err.Error(), "answer 1 is 1000") {
		t.Errorf("a wrong answer gave %v", err)
	}
}

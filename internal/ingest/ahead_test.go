package ingest

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/timesplice/timesplice/shardstore"
)

func TestReadingAheadChangesNothing(t *testing.T) {
	const header, fine, bad = "start,note\n", "2024-03-01T12:00:00.1234567Z,x\n", "never,x\n"
	// Each is a few turns long.
	table := strings.Repeat("2024-03-01T12:00:00Z,"+strings.Repeat("x", 500)+"\n", 4000)
	objects := strings.Repeat(`{"start_time":"2024-03-01T12:00:00Z","note":"`+strings.Repeat("x", 500)+"\"}\n", 4000)
	for _, c := range []struct {
		name, text string
		skipBad    bool
		broken     bool
		want       string // in what is heard
	}{
		{name: "short", text: header + fine, want: "finer"},
		{name: "notices of both sides", text: header + table + fine + header + table + "2024-03-01T12:00:00Z,caf\xe9\n", want: "Windows-1252"},
		{name: "the other way round", text: header + table + header + fine, want: "repeat the header"},
		{name: "a notice after the last row", text: header + table + header, want: "repeat the header"},
		{name: "a notice after a bad row", text: header + table + bad + header + table, want: "line 4002"},
		{name: "skipped rows", text: header + table + bad + "a,b,c\n" + table, skipBad: true, want: "line 4003"},
		{name: "a late end", text: objects + `{"start_time":"2024-03-01T12:00:00Z","end_time":"2024-03-01T13:00:00Z"}`, want: "looks like an end"},
		{name: "a broken input", text: header + table, broken: true, want: "broken"},
	} {
		t.Run(c.name, func(t *testing.T) {
			transcript := func(ahead bool) (said []string) {
				var r io.Reader = strings.NewReader(c.text)
				if c.broken {
					r = io.MultiReader(r, iotest.ErrReader(errors.New("broken")))
				}
				opts := Options{Ahead: ahead, SkipBad: c.skipBad, Notice: func(text string) { said = append(said, text) }}
				summary, err := Read(t.Context(), "f", r, opts, func(rec *shardstore.Record, line int) error {
					said = append(said, fmt.Sprint(line, " ", show(rec)))
					return nil
				})
				return append(said, fmt.Sprint(summary, err))
			}
			got, want := transcript(true), transcript(false)
			if !slices.Equal(got, want) {
				t.Errorf("heard %d things, ending in %q; want %d, ending in %q", len(got), got[len(got)-1], len(want), want[len(want)-1])
			}
			if !strings.Contains(strings.Join(got, "\n"), c.want) {
				t.Errorf("heard nothing of %q", c.want)
			}
		})
	}
}

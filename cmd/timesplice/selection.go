package main

import (
	"fmt"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/internal/app/wire"
)

// selection is the flags that select records.
type selection struct {
	bounds map[string]*[]string // each value of --from, --to and --at
	where  []string

	// Set by check.
	params  url.Values
	notices []string
}

func (s *selection) define(cmd *cobra.Command) {
	f := cmd.Flags()
	s.bounds = map[string]*[]string{
		"from": f.StringArray("from", nil, "the time `T` at which the range starts (default unbounded)"),
		"to":   f.StringArray("to", nil, "the time `T` before which the range ends (default unbounded)"),
		"at":   f.StringArray("at", nil, "the one instant `T`, instead of --from and --to"),
	}
	f.StringArrayVar(&s.where, "where", nil, "a condition `EXPR`: FIELD OP VALUE with =, !=, <, <=, > or >=; may be repeated")
}

func (s *selection) check() error {
	s.params = url.Values{"where": s.where}
	for _, name := range []string{"from", "to", "at"} {
		values := *s.bounds[name]
		if len(values) > 0 {
			s.params.Set(name, values[len(values)-1])
		}
		if len(values) > 1 {
			s.notices = append(s.notices, fmt.Sprintf("--%s is given %d times, and only the last counts: %s", name, len(values), s.params.Get(name)))
		}
	}
	_, err := wire.ParseQuery(s.params, time.Now())
	return err
}

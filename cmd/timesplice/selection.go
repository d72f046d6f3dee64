package main

import (
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/internal/wire"
)

// selection is the flags that select records.
type selection struct {
	where  []string
	params url.Values // set by check
}

func (s *selection) define(cmd *cobra.Command) {
	f := cmd.Flags()
	f.String("from", "", "the time `T` at which the range starts (default unbounded)")
	f.String("to", "", "the time `T` before which the range ends (default unbounded)")
	f.String("at", "", "the one instant `T`, instead of --from and --to")
	f.StringArrayVar(&s.where, "where", nil, "a condition `EXPR`: FIELD OP VALUE with =, !=, <, <=, > or >=; may be repeated")
}

func (s *selection) check(cmd *cobra.Command) error {
	s.params = url.Values{"where": s.where}
	for _, name := range []string{"from", "to", "at"} {
		if flag := cmd.Flags().Lookup(name); flag.Changed {
			s.params.Set(name, flag.Value.String())
		}
	}
	_, err := wire.ParseQuery(s.params, time.Now())
	return err
}

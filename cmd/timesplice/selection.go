package main

import (
	"context"
	"encoding/csv"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/internal/suggest"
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

// noteUnknownFields points out a condition that matches nothing because its field
// is misspelt. It reports no fault: the read that follows will.
func noteUnknownFields(ctx context.Context, c *console, conn connection, dataset string, where []string) {
	filter, _ := wire.ParseFilter(where) // check has read it
	if len(filter) == 0 {
		return
	}
	// An empty range asks no shard, and its CSV is the header alone.
	stream, err := conn.Stream(ctx, dataset, url.Values{"from": {"0"}, "to": {"0"}, "raw": {"true"}}, wire.CSV)
	if err != nil {
		return
	}
	defer stream.Close()
	columns, _ := csv.NewReader(stream).Read()
	if len(columns) <= 3 { // a JSON service needn't tell its fields
		return
	}
	fields := slices.Delete(columns, 1, 3) // start and end, but not id
	for _, condition := range filter {
		name, advice := condition.Field(), ""
		if slices.Contains(fields, name) || slices.Contains(fields, "fields."+name) {
			continue
		}
		if name == "start" || name == "end" {
			advice = ": select times with --from and --to"
		} else if near := suggest.Nearest(name, fields); near != "" {
			advice = ": did you mean " + near + "?"
		}
		c.notice(fmt.Sprintf("no shard of %s lists a field %q%s", dataset, name, advice))
	}
}

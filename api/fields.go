package api

import (
	"context"
	"errors"
	"time"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// typesWait is how long a listing waits for types that it wasn't asked for. Finding them may take
// a scan of a shard, or an answer from a store that is down.
const typesWait = time.Second

// addFields adds the dataset's typed fields to its listing, or the reason why it can't.
func addFields(ctx context.Context, listing *wire.Listing, d *router.Dataset, wait bool) {
	if !wait {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, typesWait)
		defer cancel()
	}
	table, err := d.Table(ctx)
	if err != nil {
		if listing.FieldsFault = err.Error(); errors.Is(ctx.Err(), context.DeadlineExceeded) {
			listing.FieldsFault = wire.TypesPending
		}
		return
	}
	defer table.Close()
	listing.Fields, listing.FieldsNotices = []wire.Field{}, table.Notices()
	for _, c := range table.Columns {
		if c.Part == expr.Field {
			listing.Fields = append(listing.Fields, describeField(c))
		} else if len(c.Aliases) > 0 {
			if listing.Aliases == nil {
				listing.Aliases = map[string][]string{}
			}
			listing.Aliases[c.Name] = c.Aliases
		}
	}
}

func describeField(c *expr.Column) wire.Field {
	field := wire.Field{Name: c.Name, Type: c.Type, Source: c.Source, Aliases: c.Aliases, Stored: wire.List(c.Stored), TZ: c.Zone.String(), Notice: c.Notice}
	switch {
	case c.Doubt != nil:
		field.Doubt = c.Doubt.Error()
	case c.Notation != expr.Plain:
		field.Notation = c.Notation.String()
	case c.Order == expr.MonthFirst:
		field.DateOrder = "mdy"
	}
	return field
}

// declaredTypes returns the types that a shard's store declares for its fields.
func declaredTypes(schema *expr.Schema) map[string]expr.Type {
	if schema == nil {
		return nil
	}
	types := map[string]expr.Type{}
	for _, field := range schema.Fields {
		for t := expr.Text; t <= expr.JSON; t++ {
			if field.Declared == 1<<t {
				types[field.Name] = t
			}
		}
	}
	return types
}

//go:build gms_pure_go

package sql

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router"
)

// The errors that MySQL's protocol has numbers for. Each is also a [router.ErrInvalid]. Any other
// error of the engine wraps the engine's own.
var (
	ErrSyntax        = syntax.ErrSyntax
	ErrEmpty         = syntax.ErrEmpty
	ErrUnknownColumn = invalid("unknown column")
)

var classes = []error{
	router.ErrInvalid, router.ErrNotFound, router.ErrConflict, router.ErrTooLarge, router.ErrUnavailable,
	access.ErrForbidden, quota.ErrRefused, table.ErrRouter, context.Canceled, context.DeadlineExceeded,
}

var quotedName = regexp.MustCompile(`["']([^"']+)["'][^"']*$`)

// classify gives an error of the engine a class, and the position of the name that it is about.
func (r *Rows) classify(err error) error {
	var name, hint string
	var at Position
	if match := quotedName.FindStringSubmatch(err.Error()); match != nil {
		name = strings.Trim(match[1], "`")
		at = syntax.Locate(r.text, name)
	}
	_, shardFailed := errors.AsType[*router.ShardError](err)
	if !shardFailed && errors.Is(err, router.ErrNotFound) {
		return classed.Errorf(at, "%w", err)
	}
	if shardFailed || slices.ContainsFunc(classes, func(class error) bool { return errors.Is(err, class) }) {
		return err
	}
	switch {
	case gms.ErrColumnNotFound.Is(err), gms.ErrTableColumnNotFound.Is(err):
		if nearest := suggest.Nearest(name, r.snapshot.ColumnNames()); nearest != "" && !strings.EqualFold(nearest, name) {
			hint = ": did you mean `" + nearest + "`?"
		}
		return r.snapshot.Blame(classed.Errorf(ErrUnknownColumn, "unknown column %.200q%w%s", name, at, hint))
	case gms.ErrTableNotFound.Is(err), gms.ErrDatabaseNotFound.Is(err):
		return classed.Errorf(router.ErrNotFound, "%w", err)
	case gms.ErrCteRecursionLimitExceeded.Is(err):
		return classed.Errorf(router.ErrTooLarge, "WITH RECURSIVE went on for more rounds than the limit of 10,000")
	}
	return invalid("%w%w", err, at)
}

func invalid(format string, args ...any) error {
	return classed.Errorf(router.ErrInvalid, format, args...)
}

//go:build !gms_pure_go

package sql

import (
	"context"

	"github.com/timesplice/timesplice/router"
)

// Built reports whether the program has the engine.
const Built = false

// Engine refuses every statement.
type Engine struct{}

// New returns an engine that refuses every statement.
func New(*router.Router) *Engine { return new(Engine) }

// Query returns [ErrNotBuilt].
func (*Engine) Query(context.Context, Statement) (Result, error) { return nil, ErrNotBuilt }

// ParseFilter returns [ErrNotBuilt].
func (*Engine) ParseFilter(string) (router.Filter, error) { return nil, ErrNotBuilt }

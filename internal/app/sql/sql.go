// Package sql answers statements in MySQL's dialect. Each dataset of records is a table of the
// database timesplice.
//
// The engine is go-mysql-server, which builds without cgo only under the tag gms_pure_go. So all
// files that import it carry that tag, and without the tag every call fails with [ErrNotBuilt].
// The names in this file don't depend on the engine.
//
// A statement's memory is charged to the quota of its context, and its shards are reported to the
// context's trace. Its errors have the classes of package router or access.
package sql

import (
	"errors"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Database is the name of the one database.
const Database = "timesplice"

// What a client of MySQL's protocol is told of the server.
const (
	ServerVersion  = "8.0.33-timesplice"
	MaxPacketBytes = 2 << 20
)

// ErrNotBuilt is the error of a program that was built without the engine.
var ErrNotBuilt = errors.New("this timesplice was built without SQL: build it with -tags gms_pure_go, or take it from a release archive")

// Position is the place in a statement that an error is about. [errors.As] finds it.
type Position = syntax.Position

// Statement is one statement of a client that keeps no session.
type Statement struct {
	Text  string
	Grant *access.Grant // nil allows everything
	// ReadOnly refuses DELETE, whatever the grant allows.
	ReadOnly bool
}

// Column describes a column of a result.
type Column struct {
	Name string
	// Type is never Untyped. An Integer fits 64 bits with a sign; a wider one is a Number.
	Type expr.Type
	// Width bounds the digits of a Number, unless Unbounded is set.
	expr.Width
	Unbounded bool
	// Date marks a Time that is a day, at midnight UTC.
	Date bool
}

// Result is the answer to a statement, which is computed as it is read. It must be closed.
type Result interface {
	Columns() []Column
	// Next returns the next row, which is valid until the next call, or nil at the end or after a
	// failure. A NULL is the zero value. The Text of a Number has no exponent.
	Next() []expr.Value
	// Err returns the failure that made Next return nil, if any.
	Err() error
	// Stats tells of the shards that have been asked so far. Its notices about types and shards are
	// complete before the first row.
	Stats() router.QueryStats
	Close()
}

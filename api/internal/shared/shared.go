// Package shared hands the tokens, limits, log and metrics of the HTTP API to the MySQL protocol.
package shared

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/trace"
)

// Provider is implemented by the handler of the HTTP API.
type Provider interface{ Shared() Server }

// Server is what all protocols of one server have in common.
type Server struct {
	Engine       *sql.Engine
	Tokens       access.Tokens
	Limiter      *access.Limiter
	StallTimeout time.Duration
	// Finish counts and logs a request that has ended.
	Finish func(*Request, hclog.Logger)
}

// Request is a login, or a command that runs SQL.
type Request struct {
	Command, Query, Client string
	Connection             uint32
	Grant                  *access.Grant
	Trace                  *trace.Trace
	Account                access.Account
	Err                    error
	Aborted                bool // it failed after a part of its result was sent
}

// NewRequestID returns a random id. An id grants nothing, so it needn't be hard to guess.
func NewRequestID() string { return fmt.Sprintf("%016x", rand.Uint64()) }

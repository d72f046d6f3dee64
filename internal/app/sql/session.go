//go:build gms_pure_go

package sql

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/sirupsen/logrus"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
)

// Client is the other end of a session.
type Client struct {
	// ID, User and Address are what connection_id() and user() tell.
	ID            uint32
	User, Address string
	Grant         *access.Grant // nil allows everything
	// ReadOnly refuses DELETE, whatever the grant allows.
	ReadOnly bool
}

// Session holds the variables and the warnings of one connection. It runs one statement at a time,
// pins nothing between statements, and needs no closing.
type Session struct {
	engine *Engine
	client Client
	state  *state
}

// NewSession returns a session in the database timesplice and the time zone UTC.
func (e *Engine) NewSession(c Client) *Session {
	defaultSession()
	user := gms.Client{User: cmp.Or(c.User, table.Database), Address: cmp.Or(c.Address, "localhost")}
	s := &state{BaseSession: gms.NewBaseSessionWithClientServer("", user, c.ID), changed: map[string]bool{}}
	s.SetLogger(logrus.NewEntry(&logrus.Logger{Out: io.Discard, Level: logrus.PanicLevel}))
	s.SetCurrentDatabase(table.Database)
	return &Session{e, c, s}
}

// WarningCount returns how many lines SHOW WARNINGS would give.
func (s *Session) WarningCount() uint16 { return s.state.WarningCount() }

// state is a session as the engine sees it.
type state struct {
	*gms.BaseSession
	changed  map[string]bool // the names of the system variables that it has set
	warnings []warning
	// variableBytes has the size of each user variable.
	variableBytes map[string]int
	selectLimit   *int64 // sql_select_limit; nil for none
	transaction   transaction
}

// warning stands for all warnings of the engine with one code, since it may give one for each row.
type warning struct {
	gms.Warning
	more int
}

func (s *state) Warn(w *gms.Warning) {
	i := slices.IndexFunc(s.warnings, func(o warning) bool {
		return o.Code == w.Code && (w.Code != table.NoticeCode || o.Message == w.Message)
	})
	if i < 0 {
		s.warnings = append(s.warnings, warning{Warning: *w})
	} else if w.Code != table.NoticeCode {
		s.warnings[i].more++
	}
}

func (s *state) Warnings() (all []*gms.Warning) {
	for _, w := range s.warnings {
		if w.Code != table.NoticeCode {
			w.Message = fmt.Sprintf("%.300s", w.Message)
		}
		if w.more > 0 {
			w.Message += fmt.Sprintf(" (and %d more like it)", w.more)
		}
		all = append(all, &w.Warning)
	}
	return all
}

func (s *state) WarningCount() uint16 { return uint16(min(len(s.warnings), 1<<16-1)) }
func (s *state) ClearWarnings()       { s.warnings = nil }

//go:build gms_pure_go

package mysql

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	gms "github.com/dolthub/go-mysql-server/sql"
	vitess "github.com/dolthub/vitess/go/mysql"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

// The errors of the protocol itself.
var (
	errDisconnected   = classed.Errorf(context.Canceled, "the connection has failed")
	errMalformed      = classed.Errorf(router.ErrInvalid, "the packet is malformed or out of order")
	errUnknownCommand = classed.Errorf(router.ErrInvalid, "unknown command")
	errNoStatement    = classed.Errorf(router.ErrInvalid, "this connection has no such prepared statement")
	errNoConnection   = classed.Errorf(router.ErrNotFound, "no such connection")
	errPacketTooLarge = classed.Errorf(router.ErrTooLarge, "packet too large")
	errTooManyKept    = classed.Errorf(router.ErrTooLarge, "too many prepared statements")
	errNeedsTLS       = classed.Errorf(access.ErrForbidden, "this server accepts only connections with TLS: turn that on in the client")
)

// numbers has MySQL's number and SQLSTATE for each class of error. The first match wins.
var numbers = []struct {
	class  error
	number int
	state  string
}{
	{context.Canceled, vitess.ERQueryInterrupted, "70100"},
	{errMalformed, 1835, "08S01"},
	{errUnknownCommand, vitess.ERUnknownComError, "08S01"},
	{errNoStatement, 1243, "HY000"},
	{errNoConnection, vitess.ERNoSuchThread, "HY000"},
	{errPacketTooLarge, vitess.ERNetPacketTooLarge, "08S01"},
	{errTooManyKept, 1461, "42000"},
	{errNeedsTLS, 3159, "HY000"},
	{sql.ErrSyntax, vitess.ERParseError, "42000"},
	{sql.ErrEmpty, vitess.EREmptyQuery, "42000"},
	{sql.ErrUnknownColumn, vitess.ERBadFieldError, "42S22"},
	{router.ErrInvalid, vitess.ERUnknownError, "42000"},
	{access.ErrUnauthorized, vitess.ERAccessDeniedError, "28000"},
	{access.ErrForbidden, 1142, "42000"},
	{router.ErrNotFound, vitess.ERNoSuchTable, "42S02"},
	{router.ErrTooLarge, vitess.ERTooBigSelect, "42000"},
	{access.ErrOverloaded, vitess.EROutOfResources, "HY000"},
	{router.ErrBusy, vitess.EROutOfResources, "HY000"},
}

// disconnected marks an error of the client's connection, if there is one.
func disconnected(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", errDisconnected, err)
}

func errorPacket(err error) []byte {
	number, state, message := vitess.ERUnknownError, "HY000", err.Error()
	for _, row := range numbers {
		if errors.Is(err, row.class) {
			number, state = row.number, row.state
			break
		}
	}
	switch own := engineNumber(err); {
	case number == vitess.ERQueryInterrupted:
		message = "the statement was interrupted"
	case own == vitess.ERBadDb:
		number, state, message = own, "42000", message+": the one database is "+sql.Database
	default:
		number = cmp.Or(own, number)
	}
	return fmt.Appendf(binary.LittleEndian.AppendUint16([]byte{vitess.ErrPacket}, uint16(number)), "#%s%.4000s", state, message)
}

// engineNumber returns the number that the engine has for the cause of err, or zero.
func engineNumber(err error) int {
	if err == nil {
		return 0
	} else if number := gms.CastSQLError(err).Num; number != vitess.ERUnknownError {
		return number
	}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, cause := range joined.Unwrap() {
			if number := engineNumber(cause); number != 0 {
				return number
			}
		}
	}
	return engineNumber(errors.Unwrap(err))
}

//go:build gms_pure_go

package mysql

import (
	"context"
	"encoding/binary"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	vitess "github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"
	"github.com/dolthub/vitess/go/vt/proto/query"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

const (
	// Prepared statements and their long data outlast any request, so they have limits of their own.
	maxPrepared, maxPreparedBytes = 1000, 2 * sql.MaxPacketBytes
	// maxListed keeps the numbers of a statement's parameters and columns within 16 bits.
	maxListed = 65_000
)

// allowPrepared is [conn.allow] for the commands about prepared statements.
func (c *conn) allowPrepared(payload []byte) []byte {
	const afterID = 1 + 4
	if payload[0] == vitess.ComPrepare {
		// Vitess would parse the text without our limits and errors, and miss some of its placeholders.
		c.preparing = string(payload[1:])
		return append([]byte{vitess.ComPrepare}, "SELECT 1"...)
	}
	var p *vitess.PrepareData
	if len(payload) >= afterID {
		p = c.vitess.PrepareData[binary.LittleEndian.Uint32(payload[1:])]
	}
	switch command := payload[0]; {
	case p == nil:
		if command == vitess.ComStmtExecute || command == vitess.ComStmtReset { // the others have no reply
			c.fail(errNoStatement)
		}
		return nil
	case command == vitess.ComStmtExecute && len(payload) > afterID:
		payload[afterID] = vitess.NoCursor // a client that asks for a cursor takes the rows at once if it gets none
	case command == vitess.ComStmtSendLongData && c.preparedBytes()+len(payload) > maxPreparedBytes:
		c.droppedLongData[p.StatementID] = true
		return payload[:min(len(payload), afterID+2)] // Vitess must still know that the parameter is long
	case command == vitess.ComStmtReset, command == vitess.ComStmtClose:
		clear(p.BindVars)
		delete(c.droppedLongData, p.StatementID)
	}
	return payload
}

func (c *conn) preparedBytes() (total int) {
	for _, p := range c.vitess.PrepareData {
		total += len(p.PrepareStmt) + 4*len(p.ParamsType)
		for _, value := range p.BindVars {
			total += 100 + len(value.GetValue())
		}
	}
	return total
}

func (*server) ParserOptionsForConnection(*vitess.Conn) (ast.ParserOptions, error) {
	return ast.ParserOptions{}, nil
}

func (*server) ComPrepare(_ context.Context, v *vitess.Conn, _ string, p *vitess.PrepareData) (fields []*query.Field, err error) {
	c := connOf(v)
	p.PrepareStmt, c.preparing = c.preparing, ""
	err = c.answer(p.PrepareStmt, func() error {
		if len(v.PrepareData) > maxPrepared || c.preparedBytes() > maxPreparedBytes {
			return classed.Errorf(errTooManyKept, "the connection's prepared statements are over the limit of %d, or of %d MiB together: close some", maxPrepared, maxPreparedBytes>>20)
		}
		schema, params, err := c.session.Prepare(c.ctx, p.PrepareStmt)
		if err != nil {
			return err
		} else if max(params, len(schema)) > maxListed {
			return classed.Errorf(router.ErrTooLarge, "the statement has more placeholders or columns than the limit of %d", maxListed)
		}
		p.ParamsCount, p.ParamsType, p.BindVars = uint16(params), make([]int32, params), sql.Params{}
		fields = fieldsOf(schema)
		return nil
	})
	if err != nil {
		delete(v.PrepareData, p.StatementID)
	}
	return fields, err
}

func (*server) ComStmtExecute(_ context.Context, v *vitess.Conn, p *vitess.PrepareData, send func(*sqltypes.Result) error) error {
	c := connOf(v)
	defer delete(c.droppedLongData, p.StatementID)
	_ = c.answer(p.PrepareStmt, func() error {
		if c.droppedLongData[p.StatementID] {
			return classed.Errorf(router.ErrTooLarge, "the parameters and the connection's prepared statements are over the limit of %d MiB together", maxPreparedBytes>>20)
		}
		for i, typ := range p.ParamsType {
			if err := correctParam(p.BindVars["v"+strconv.Itoa(i+1)], query.Type(typ)); err != nil {
				return classed.Errorf(router.ErrInvalid, "parameter %d: %w", i+1, err)
			}
		}
		return c.run(p.PrepareStmt, p.BindVars, send)
	})
	return nil
}

var decimalNumber = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)

// correctParam repairs what Vitess has decoded. It makes a decimal a string, and writes the parts
// of a time without leading zeros, so that 5 microseconds would read as half a second.
func correctParam(param *query.BindVariable, sent query.Type) error {
	if param.Type == sqltypes.Null {
		return nil
	}
	switch sent {
	case sqltypes.Decimal:
		if param.Type = sent; !decimalNumber.Match(param.Value) {
			return fmt.Errorf("%.40q is no decimal", param.Value)
		}
	case sqltypes.Date, sqltypes.Datetime, sqltypes.Timestamp:
		var t [7]int
		parts, _ := fmt.Sscanf(string(param.Value), "%d-%d-%d %d:%d:%d.%d", &t[0], &t[1], &t[2], &t[3], &t[4], &t[5], &t[6])
		if param.Value = fmt.Appendf(nil, "%04d-%02d-%02d", t[0], t[1], t[2]); parts > 3 || sent != sqltypes.Date {
			param.Value = appendClock(append(param.Value, ' '), t[3:])
		}
	case sqltypes.Time:
		var t [4]int
		text, negative := strings.CutPrefix(string(param.Value), "-")
		_, _ = fmt.Sscanf(text, "%d:%d:%d.%d", &t[0], &t[1], &t[2], &t[3]) // the fraction may be missing
		if param.Value = nil; negative {
			param.Value = []byte("-")
		}
		param.Value = appendClock(param.Value, t[:])
	}
	return nil
}

// appendClock takes hours, minutes, seconds and microseconds.
func appendClock(dst []byte, t []int) []byte {
	if dst = fmt.Appendf(dst, "%02d:%02d:%02d", t[0], t[1], t[2]); t[3] != 0 {
		return fmt.Appendf(dst, ".%06d", t[3])
	}
	return dst
}

//go:build gms_pure_go

package sql

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

const (
	utc = "+00:00"
	// The user variables of a session outlast the quota of any statement, so they have limits of their own.
	maxVariables, maxVariableBytes = 1000, 1 << 20
)

// harmless are the settings that clients send, and that change no answer and no limit.
var harmless = []string{
	"autocommit", "foreign_key_checks", "interactive_timeout", "net_read_timeout", "net_write_timeout", "session_track_gtids",
	"session_track_schema", "session_track_state_change", "session_track_system_variables", "session_track_transaction_info",
	"sql_notes", "sql_quote_show_create", "sql_safe_updates", "sql_warnings", "transaction_isolation", "transaction_read_only",
	"tx_isolation", "tx_read_only", "unique_checks", "wait_timeout",
}

// modes are the values of sql_mode that the engine follows, or that concern only writes.
var modes = []string{
	"", "ANSI_QUOTES", "ERROR_FOR_DIVISION_BY_ZERO", "IGNORE_SPACE", "NO_AUTO_CREATE_USER", "NO_AUTO_VALUE_ON_ZERO", "NO_ENGINE_SUBSTITUTION",
	"NO_ZERO_DATE", "NO_ZERO_IN_DATE", "ONLY_FULL_GROUP_BY", "PIPES_AS_CONCAT", "STRICT_ALL_TABLES", "STRICT_TRANS_TABLES", "TRADITIONAL",
}

// checkScopes refuses a SET that would outlast the session.
func checkScopes(set *plan.Set) error {
	for _, e := range set.Exprs {
		variable, ok := e.Children()[0].(*expression.SystemVar)
		if ok && !variable.Scope.IsSessionOnly() {
			return invalid("SET changes only the session: GLOBAL and PERSIST are not allowed")
		}
	}
	return nil
}

// SetSessionVariable refuses every setting that it doesn't know to be safe.
func (s *state) SetSessionVariable(ctx *gms.Context, name string, value any) error {
	text := fmt.Sprint(value)
	switch name = strings.ToLower(name); name {
	case "time_zone":
		if !mysqltime.IsUTC(text) { // unix_timestamp(start) and now() would be shifted against the columns
			return invalid("the time zone is always UTC, as start and end are: use convert_tz(start, 'UTC', '%.40s')", text)
		}
		return nil
	case "sql_mode":
		for mode := range strings.SplitSeq(s.modeText(value), ",") {
			if !slices.Contains(modes, strings.ToUpper(strings.TrimSpace(mode))) {
				return invalid("the sql_mode %.40s is not supported", mode)
			}
		}
	case "character_set_client", "character_set_connection", "character_set_results":
		if value != nil && !slices.Contains([]string{"utf8", "utf8mb3", "utf8mb4", "binary"}, strings.ToLower(text)) {
			return invalid("the character set %.40s is not supported: use utf8mb4", text)
		}
		return nil // text stays UTF-8
	case "sql_select_limit": // JDBC's setMaxRows
		return s.setSelectLimit(text)
	case "collation_connection":
		return nil // text compares bytewise, whatever a driver asks for when it connects
	case "group_concat_max_len", "max_execution_time", "max_allowed_packet":
		ctx.Warn(table.NoticeCode, "%s stays as it is: the server's own limits apply", name)
		return nil
	default:
		if now, err := s.GetSessionVariable(ctx, name); err == nil && fmt.Sprint(now) == text {
			return nil
		} else if !slices.Contains(harmless, name) {
			return invalid("%s can't be set: it could change answers or lift a limit", name)
		}
	}
	err := s.BaseSession.SetSessionVariable(ctx, name, value)
	s.changed[name] = s.changed[name] || err == nil
	return err
}

// setSelectLimit keeps the limit from the engine, whose default for it isn't "none".
func (s *state) setSelectLimit(text string) error {
	limit, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return invalid("sql_select_limit must be a number of rows, or DEFAULT")
	}
	if s.selectLimit = nil; limit < math.MaxInt32 {
		s.selectLimit = new(int64(limit))
	}
	return nil
}

// applySelectLimit gives the session's limit to a query that has none.
func (s *state) applySelectLimit(statement ast.Statement) {
	var limit **ast.Limit
	switch query := statement.(type) {
	case *ast.Select:
		limit = &query.Limit
	case *ast.SetOp:
		limit = &query.Limit
	}
	if s.selectLimit != nil && limit != nil && *limit == nil {
		*limit = &ast.Limit{Rowcount: ast.NewIntVal(strconv.AppendInt(nil, *s.selectLimit, 10))}
	}
}

// modeText returns the names in a value of sql_mode, which may be a set of bits.
func (*state) modeText(value any) string {
	variable, _, _ := gms.SystemVariables.GetGlobal("sql_mode")
	if bits, ok := value.(uint64); ok {
		if text, err := variable.GetType().(gms.SetType).BitsToString(bits); err == nil {
			return text
		}
	}
	return fmt.Sprint(value)
}

func (s *state) SetUserVariable(ctx *gms.Context, name string, value any, typ gms.Type) error {
	name = strings.ToLower(name)
	size := len(name) + len(fmt.Sprint(value))
	total, count := size, 1
	for other, size := range s.variableBytes {
		if other != name {
			total, count = total+size, count+1
		}
	}
	if total > maxVariableBytes || count > maxVariables {
		return classed.Errorf(router.ErrTooLarge, "the session's variables are over the limit of %d, or of %d MiB together", maxVariables, maxVariableBytes>>20)
	}
	if s.variableBytes == nil {
		s.variableBytes = map[string]int{}
	}
	s.variableBytes[name] = size
	return s.BaseSession.SetUserVariable(ctx, name, value, typ)
}

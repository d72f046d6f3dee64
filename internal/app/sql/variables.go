//go:build gms_pure_go

package sql

import (
	"maps"
	"strings"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/variables"

	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
)

// defaultSession sets up the variables that the engine keeps in globals, and returns a session that
// has them all and is never changed. Every other session holds only what it has set: to copy the
// hundreds of variables takes longer than a short statement, and the engine makes sessions of its own.
var defaultSession = sync.OnceValue(func() *gms.BaseSession {
	variables.InitStatusVariables()
	defaults := map[string]any{
		"time_zone": utc, "system_time_zone": "UTC", "hostname": table.Database, "tmpdir": "",
		"version": ServerVersion, "version_comment": "timesplice", "max_allowed_packet": int64(MaxPacketBytes),
		"group_concat_max_len": uint64(1) << 40, // the engine would cut the text silently; memory is the limit
	}
	for name, value := range defaults {
		variable, _, _ := gms.SystemVariables.GetGlobal(name)
		variable.SetDefault(value)
	}
	if err := gms.SystemVariables.AssignValues(defaults); err != nil {
		panic(err)
	}
	session := gms.NewBaseSession()
	session.GetCharacterSetResults() // the first call writes to the session
	gms.SystemVariables, gms.StatusVariables = systemVariables{gms.SystemVariables}, statusVariables{gms.StatusVariables}
	return session
})

type systemVariables struct{ gms.SystemVariableRegistry }

func (systemVariables) NewSessionMap() map[string]gms.SystemVarValue {
	return map[string]gms.SystemVarValue{}
}

type statusVariables struct{ gms.StatusVariableRegistry }

func (statusVariables) NewSessionMap() map[string]gms.StatusVarValue { return nil }

func (s *state) GetSessionVariable(ctx *gms.Context, name string) (any, error) {
	if s.changed[strings.ToLower(name)] {
		return s.BaseSession.GetSessionVariable(ctx, name)
	}
	return defaultSession().GetSessionVariable(ctx, name)
}

func (s *state) GetAllSessionVariables() map[string]any {
	all := defaultSession().GetAllSessionVariables()
	maps.Copy(all, s.BaseSession.GetAllSessionVariables())
	return all
}

func (*state) GetSessionVariableDefault(ctx *gms.Context, name string) (any, error) {
	return defaultSession().GetSessionVariableDefault(ctx, name)
}

func (*state) GetAllStatusVariables(ctx *gms.Context) map[string]gms.StatusVarValue {
	return defaultSession().GetAllStatusVariables(ctx)
}

func (*state) GetCharacterSet() gms.CharacterSetID { return defaultSession().GetCharacterSet() }
func (*state) GetCollation() gms.CollationID       { return defaultSession().GetCollation() }

func (*state) GetCharacterSetResults() gms.CharacterSetID {
	return defaultSession().GetCharacterSetResults()
}

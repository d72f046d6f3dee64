//go:build gms_pure_go

package exec

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strconv"
	"time"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// appendKey appends bytes that are equal for two values of a type exactly when GROUP BY takes
// those as equal. The key of a row is the keys of its values, one after another.
func appendKey(ctx *gms.Context, key []byte, typ gms.Type, v any) (_ []byte, err error) {
	if v == nil {
		return append(key, 0), nil
	}
	start := len(key)
	switch v := v.(type) {
	case string:
		if text, ok := typ.(gms.StringType); ok && text.Collation() != gms.Collation_utf8mb4_0900_bin {
			weights := bytes.NewBuffer(key)
			err = text.Collation().WriteWeightString(weights, v)
			key = weights.Bytes()
		} else {
			key = append(key, v...)
		}
	case []byte:
		key = append(key, v...)
	case time.Time:
		key = strconv.AppendInt(key, v.UnixMicro(), 10)
	case int64:
		key = strconv.AppendInt(key, v, 10)
	case float64:
		key = strconv.AppendFloat(key, v+0, 'f', -1, 64) // -0 + 0 is 0
	case *apd.Decimal:
		var reduced apd.Decimal
		reduced.Reduce(v)
		key = reduced.Append(key, 'f')
	case bool:
		key = append(key, map[bool]byte{false: '0', true: '1'}[v])
	case gms.JSONWrapper:
		var text string
		text, err = types.JsonToMySqlString(ctx, v)
		key = append(key, text...)
	default:
		key = fmt.Append(key, v)
	}
	// Read from the end, the marks and lengths tell where each value begins.
	return append(binary.LittleEndian.AppendUint32(key, uint32(len(key)-start)), 1), err
}

// appendRowKey appends the key of a node's row, which may have an outer query's columns before its own.
func appendRowKey(ctx *gms.Context, key []byte, schema gms.Schema, row gms.Row) (_ []byte, err error) {
	for i, v := range row[len(row)-len(schema):] {
		if key, err = appendKey(ctx, key, schema[i].Type, v); err != nil {
			return nil, err
		}
	}
	return key, nil
}

//go:build gms_pure_go

package table

import (
	"encoding/json"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// longNumber matches every number that has more digits than a double is sure to keep.
var longNumber = regexp.MustCompile(`[\d.]{16}`)

// DocumentOf parses JSON without the loss of digits. The engine makes a double of every number.
func DocumentOf(ctx *gms.Context, text string) (any, error) {
	doc, _, err := types.JSON.Convert(ctx, text)
	if err != nil || !longNumber.MatchString(text) {
		return doc, err
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	err = decoder.Decode(&doc)
	return types.JSONDocument{Val: convertNumbers(doc)}, err
}

// convertNumbers makes a double of each [json.Number] that a double keeps or that has an exponent,
// and a decimal of the others.
func convertNumbers(v any) any {
	switch v := v.(type) {
	case []any:
		for i, item := range v {
			v[i] = convertNumbers(item)
		}
	case map[string]any:
		for key, item := range v {
			v[key] = convertNumbers(item)
		}
	case json.Number:
		text := v.String()
		f, _ := v.Float64() // the engine has parsed it
		kept := !longNumber.MatchString(text) || math.Abs(f) < 1<<53 && strconv.FormatFloat(f, 'f', -1, 64) == text
		if d, _, err := apd.NewFromString(text); err == nil && !kept && !strings.ContainsAny(text, "eE") {
			return d
		}
		return f
	}
	return v
}

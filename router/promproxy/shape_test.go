package promproxy

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/promql/parser"
)

const (
	goodResult = `[{"metric":{"a":"b\né","c":"d"},"values":[[-0.500,"1"],[9.500,"-1.5e-07"],[29.500,"NaN"]]},{"metric":{},"values":[[19.500,"+Inf"]]}]`
	goodReply  = `{"status":"success","data":{"resultType":"matrix","result":` + goodResult + `},"warnings":["w"],"infos":["i"]}`
)

func goodShape() shape {
	return shape{kind: parser.ValueTypeMatrix, start: -500, end: 30_000, step: 10_000, maxSamples: 4}
}

func TestShapeTakesOnlyWhatWasAskedFor(t *testing.T) {
	result, notes, ok := goodShape().check([]byte(goodReply))
	if warnings, infos := notes.AsStrings("", 0, 0); !ok || string(result) != goodResult || len(warnings) != 1 || len(infos) != 1 {
		t.Fatalf("got %s, %v, %v", result, notes, ok)
	}
	for _, change := range [][2]string{
		{"success", "error"}, {"matrix", "vector"}, {"[9.500", "[9.501"}, {"[9.500", "[-0.500"}, {"29.500", "39.500"},
		{"[9.500", "[09.500"}, {`"1"`, `"one"`}, {`"1"`, `1`}, {`"1"`, `"1."`}, {`\n`, `\x`}, {`\n`, "\n"}, {"é", "\xff"},
		{`[[19.500,"+Inf"]]`, `[]`}, {`[[19.500,"+Inf"]]`, `[[9.500,"1"],[19.500,"1"]]`}, {`["i"]}`, `["i"]}x`},
	} {
		if _, _, ok := goodShape().check([]byte(strings.Replace(goodReply, change[0], change[1], 1))); ok {
			t.Errorf("a reply with %s for %s was taken", change[1], change[0])
		}
	}
	for n := range len(goodReply) {
		if _, _, ok := goodShape().check([]byte(goodReply[:n])); ok {
			t.Errorf("a reply cut to %d bytes was taken", n)
		}
	}
}

func FuzzShapeTakesOnlyJSON(f *testing.F) {
	f.Add([]byte(goodReply))
	f.Fuzz(func(t *testing.T, body []byte) {
		if result, _, ok := goodShape().check(body); ok && (!json.Valid(body) || !json.Valid(result)) {
			t.Errorf("took %q", body)
		}
	})
}

package promjson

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

func goodShape() Shape {
	return Shape{Type: parser.ValueTypeMatrix, Start: -500, End: 30_000, Step: 10_000, MaxSamples: 4, WithSeries: true}
}

func TestShapeTakesOnlyWhatWasAskedFor(t *testing.T) {
	a := goodShape().Check([]byte(goodReply))
	if a == nil {
		t.Fatal("a good reply wasn't taken")
	}
	if warnings, infos := a.Annotations.AsStrings("", 0, 0); string(a.Result) != goodResult || len(warnings) != 1 || len(infos) != 1 {
		t.Fatalf("got %s, %v", a.Result, a.Annotations)
	}
	if got := string(AppendSeries(nil, a.Series[:1])); len(a.Series) != 2 || got != `{"metric":{},"values":[[19.500,"+Inf"]]}` {
		t.Fatalf("the first of %d series is %s", len(a.Series), got)
	}
	for _, change := range [][2]string{
		{"success", "error"}, {"matrix", "vector"}, {"[9.500", "[9.501"}, {"[9.500", "[-0.500"}, {"29.500", "39.500"},
		{"[9.500", "[09.500"}, {`"1"`, `"one"`}, {`"1"`, `1`}, {`"1"`, `"1."`}, {`\n`, `\x`}, {`\n`, "\n"}, {"é", "\xff"},
		{`[[19.500,"+Inf"]]`, `[]`}, {`[[19.500,"+Inf"]]`, `[[9.500,"1"],[19.500,"1"]]`}, {`["i"]}`, `["i"]}x`},
		{`{}`, `{"c":"d","a":"b\né"}`}, {"é", `\ufffd`},
	} {
		if goodShape().Check([]byte(strings.Replace(goodReply, change[0], change[1], 1))) != nil {
			t.Errorf("a reply with %s for %s was taken", change[1], change[0])
		}
	}
	for n := range len(goodReply) {
		if goodShape().Check([]byte(goodReply[:n])) != nil {
			t.Errorf("a reply cut to %d bytes was taken", n)
		}
	}
}

func FuzzShapeTakesOnlyJSON(f *testing.F) {
	f.Add([]byte(goodReply))
	f.Fuzz(func(t *testing.T, body []byte) {
		if a := goodShape().Check(body); a != nil && (!json.Valid(body) || !json.Valid(a.Result)) {
			t.Errorf("took %q", body)
		}
	})
}

package jsonstring

import (
	"encoding/json"
	"testing"
)

func TestAppendReadsBack(t *testing.T) {
	texts := []string{"", `"a\"`, "Tromsø\u2028😀"}
	for r := range rune(0x100) {
		texts = append(texts, string(r), "a"+string(r)+"b")
	}
	for _, want := range texts {
		var got []string
		list := append(Append([]byte("["), want), ']')
		if err := json.Unmarshal(list, &got); err != nil || len(got) != 1 || got[0] != want {
			t.Errorf("%q is written as %s: %v", want, list, err)
		}
	}
}

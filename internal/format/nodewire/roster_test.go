package nodewire

import (
	"bytes"
	"encoding/json"
	"errors"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
)

func TestPieceKeepsGlobalIDAndCopyable(t *testing.T) {
	for _, c := range []struct {
		kind, state              string
		globalID, copyable, sent bool
	}{
		// The kinds of the first release add no bytes to its messages.
		{"native", "sealed", true, true, false},
		{"native", "active", true, false, false},
		{"tsdb", "external", true, false, false},
		{"sqlite", "external", false, false, false},
		{"new", "external", true, false, true},
		{"new", "external", true, true, true},
	} {
		text, err := json.Marshal(PieceOf(shardstore.Info{Kind: c.kind, GlobalID: c.globalID, Copyable: c.copyable}, "name", c.state))
		var p Piece
		if err = errors.Join(err, json.Unmarshal(text, &p)); err != nil {
			t.Fatal(err)
		}
		sent := bytes.Contains(text, []byte("global_id")) || bytes.Contains(text, []byte("copyable"))
		if info := p.Info(); info.GlobalID != c.globalID || info.Copyable != c.copyable || sent != c.sent || p.Member(nil).Parochial == c.globalID {
			t.Errorf("%+v is sent as %s, and read as %+v", c, text, info)
		}
	}
}

package render

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/timesplice/timesplice/internal/base/jsonstring"
	"github.com/timesplice/timesplice/shardstore"
)

// AppendJSON appends r as {"id", "start", "end", "fields"}. An open end is null.
func AppendJSON(dst []byte, r *shardstore.Record) []byte {
	dst = jsonstring.Append(append(dst, `{"id":`...), r.ID)
	dst = r.Start.AppendJSON(append(dst, `,"start":`...))
	dst = r.End.AppendJSON(append(dst, `,"end":`...))
	dst = append(dst, `,"fields":{`...)
	for i := range r.Fields {
		f := &r.Fields[i]
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(jsonstring.Append(dst, f.Name), ':')
		if f.Type == shardstore.Text {
			dst = jsonstring.Append(dst, f.Value)
		} else {
			dst = append(dst, f.Value...)
		}
	}
	return append(dst, "}}"...)
}

// AppendCountedJSON appends r as [AppendJSON] does, with one more member, "count".
func AppendCountedJSON(dst []byte, r *shardstore.Record, count int64) []byte {
	dst = AppendJSON(dst, r)
	dst = append(dst[:len(dst)-len("}")], `,"count":`...)
	return append(strconv.AppendInt(dst, count, 10), '}')
}

// AppendID appends r's id alone, as a JSON string.
func AppendID(dst []byte, r *shardstore.Record) []byte { return jsonstring.Append(dst, r.ID) }

// IndentedJSON writes a document as indented JSON that is safe to print on a terminal.
func IndentedJSON(w io.Writer, document any) error {
	text, err := json.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}
	// The encoder leaves some control characters unescaped. They can only be inside strings.
	var out []byte
	for _, r := range string(text) {
		if r != '\n' && isControl(r) {
			out = fmt.Appendf(out, `\u%04x`, r)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	_, err = w.Write(append(out, '\n'))
	return err
}

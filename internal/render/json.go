package render

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/timesplice/timesplice/shardstore"
)

// AppendJSON appends r as {"id", "start", "end", "fields"}. An open end is null.
func AppendJSON(dst []byte, r *shardstore.Record) []byte {
	dst = appendString(append(dst, `{"id":`...), r.ID)
	dst = r.Start.AppendJSON(append(dst, `,"start":`...))
	dst = r.End.AppendJSON(append(dst, `,"end":`...))
	dst = append(dst, `,"fields":{`...)
	for i := range r.Fields {
		f := &r.Fields[i]
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(appendString(dst, f.Name), ':')
		if f.Type == shardstore.Text {
			dst = appendString(dst, f.Value)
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
func AppendID(dst []byte, r *shardstore.Record) []byte { return appendString(dst, r.ID) }

// appendString relies on s being UTF-8, as all text of a stored record is.
func appendString(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	done := 0
	for i := range len(s) {
		c := s[i]
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		dst, done = append(dst, s[done:i]...), i+1
		switch c {
		case '"', '\\':
			dst = append(dst, '\\', c)
		case '\n':
			dst = append(dst, `\n`...)
		case '\t':
			dst = append(dst, `\t`...)
		default:
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&0xf])
		}
	}
	return append(append(dst, s[done:]...), '"')
}

// IndentedJSON writes a document for people and programs alike.
func IndentedJSON(w io.Writer, document any) error {
	text, err := json.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}
	// The encoder lets through some characters that steer a terminal. They can only be in strings.
	var out []byte
	for _, r := range string(text) {
		if r != '\n' && steers(r) {
			out = fmt.Appendf(out, `\u%04x`, r)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	_, err = w.Write(append(out, '\n'))
	return err
}

package jsonstore

import (
	"bytes"
	"encoding/json"
	"iter"
	"slices"
	"strconv"
	"strings"
)

// value is valid JSON without surrounding space, or nil for none. Members are slices of the same
// bytes, since encoding/json would copy every row and lose the order of members.
type value []byte

const space = " \t\r\n"

func parseValue(text []byte) (value, bool) { return bytes.Trim(text, space), json.Valid(text) }

func (v value) is(opening byte) bool { return len(v) > 0 && v[0] == opening }

// text returns the content of a string, and the JSON of anything else.
func (v value) text() string {
	if !v.is('"') {
		return string(v)
	}
	if bytes.IndexByte(v, '\\') < 0 {
		return string(v[1 : len(v)-1])
	}
	var s string
	_ = json.Unmarshal(v, &s) // it is valid
	return s
}

// blank reports whether v is missing, null, false, zero or empty.
func (v value) blank() bool {
	if v.is('[') || v.is('{') {
		return len(bytes.Trim(v[1:len(v)-1], space)) == 0
	}
	return slices.Contains([]string{"", "null", "false", `""`, "0"}, string(v))
}

// members yields an object's members by name, or an array's elements by index.
func (v value) members() iter.Seq2[string, value] {
	return func(yield func(string, value) bool) {
		if !v.is('{') && !v.is('[') {
			return
		}
		for i, rest := 0, []byte(v[1:len(v)-1]); ; i++ {
			var name string
			var member value
			if member, rest = cutValue(rest); len(member) == 0 {
				return
			} else if v.is('[') {
				name = strconv.Itoa(i)
			} else {
				name = member.text()
				member, rest = cutValue(rest)
			}
			if !yield(name, member) {
				return
			}
		}
	}
}

// cutValue splits the first name or value off the contents of an object or array.
func cutValue(text []byte) (first value, rest []byte) {
	text = bytes.TrimLeft(text, space+",:")
	depth := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			for i++; text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case ',', ':', ' ', '\t', '\r', '\n':
			if depth == 0 {
				return text[:i], text[i:]
			}
		}
	}
	return text, nil
}

// at returns the value at p, or nil. It also finds names that contain dots, such as
// "@odata.nextLink".
func (v value) at(p path) value {
	if len(p) == 0 {
		return v
	}
	for i := 1; i <= len(p); i++ {
		name := strings.Join(p[:i], ".")
		for key, member := range v.members() {
			if key == name {
				return member.at(p[i:])
			}
		}
	}
	return nil
}

// same reports whether v and o start at the same byte of one reply.
func (v value) same(o value) bool { return len(v) > 0 && len(o) > 0 && &v[0] == &o[0] }

// contains reports whether o, which is a slice of the same reply, lies within v.
func (v value) contains(o value) bool {
	offset := cap(v) - cap(o)
	return 0 <= offset && offset < len(v) && v[offset:].same(o)
}

package jsonstore

import (
	"bytes"
	"encoding/json"
	"iter"
	"strconv"
)

// value is valid JSON without space around it, or nil for none. It is cut up in
// place, since a decoder would copy every row and lose the order of members.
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

// blank reports whether v is one of the ways to say "none".
func (v value) blank() bool {
	if v.is('[') || v.is('{') {
		return len(bytes.Trim(v[1:len(v)-1], space)) == 0
	}
	switch string(v) {
	case "", "null", "false", `""`, "0":
		return true
	}
	return false
}

// members yields those of an object by name, and those of an array by index.
func (v value) members() iter.Seq2[string, value] {
	return func(yield func(string, value) bool) {
		if !v.is('{') && !v.is('[') {
			return
		}
		for i, rest := 0, []byte(v[1:len(v)-1]); ; i++ {
			var key, member value
			if member, rest = cutValue(rest); len(member) == 0 {
				return
			}
			if v.is('{') {
				key = member
				member, rest = cutValue(rest)
			}
			name := key.text()
			if key == nil {
				name = strconv.Itoa(i)
			}
			if !yield(name, member) {
				return
			}
		}
	}
}

// cutValue takes the first name or value off the inside of an object or array.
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

func (v value) member(name string) value {
	for key, member := range v.members() {
		if key == name {
			return member
		}
	}
	return nil
}

// at also finds a name that has dots in it, such as "@odata.nextLink".
func (v value) at(p path) value {
	if len(p) == 0 {
		return v
	}
	name := p[0]
	for i := 1; ; i++ {
		if member := v.member(name); member != nil {
			return member.at(p[i:])
		} else if i == len(p) {
			return nil
		}
		name += "." + p[i]
	}
}

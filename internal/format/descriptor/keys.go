package descriptor

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/config"
	"go.yaml.in/yaml/v3"
	"golang.org/x/net/http/httpguts"

	"github.com/timesplice/timesplice/catalog/span"
)

// parse reads the keys of a descriptor whose paths are relative to dir.
func (d *Descriptor) parse(root *yaml.Node, dir string) error {
	if d.kind.Extensions != nil {
		return d.parseLocal(root, dir)
	}
	keys := map[string]field{
		"kind":    text(&d.Kind),
		"url":     scalar(d.setURL),
		"start":   scalar(d.start.set),
		"end":     scalar(d.end.set),
		"timeout": duration(&d.Timeout),
		"sql":     d.SQL.keys(),
		"basic_auth": section(map[string]field{
			"username": d.basic.username.inline(), "username_file": d.basic.username.inFile(dir),
			"password": d.basic.password.inline(), "password_file": d.basic.password.inFile(dir),
		}),
		"bearer_token":      d.token.inline(),
		"bearer_token_file": d.token.inFile(dir),
		"authorization": section(map[string]field{
			"type": text(&d.scheme), "credentials": d.token.inline(), "credentials_file": d.token.inFile(dir),
		}),
		"oauth2":           d.oauthKeys(dir),
		"sigv4":            d.sigv4Keys,
		"follow_redirects": boolean(&d.transport.FollowRedirects),
		"enable_http2":     boolean(&d.transport.EnableHTTP2),
		"http_headers":     pairs(func(key, value *yaml.Node) error { return d.addHeaders(key, value, dir) }),
		"headers":          pairs(d.addHeader),
		"forward_headers":  list(scalar(d.addForward)),
	}
	if d.kind.Labeled {
		keys = withLabelKeys(keys, d.Name, &d.Labels)
	}
	if err := section(d.transport.withKeys(keys, dir))("a descriptor", root); err != nil {
		return err
	}
	slices.Sort(d.ForwardHeaders)
	d.ForwardHeaders = slices.Compact(d.ForwardHeaders)
	return cmp.Or(d.transport.checkProxy(root), d.check(root))
}

// check validates the keys against each other.
func (d *Descriptor) check(root *yaml.Node) error {
	basic, fixed := d.basic.username.given(), d.headers["Authorization"] != nil
	others := basic || fixed || d.token.given()
	switch {
	case d.Kind == "":
		return errors.New("the descriptor has no kind")
	case d.url == nil:
		return errors.New("the descriptor has no url")
	case d.start.moving == d.end.moving && d.end.t < d.start.t:
		return errors.New("the descriptor's end is before its start")
	case d.basic.password.given() && !basic:
		return errors.New("basic_auth has no username")
	case d.scheme != "" && !d.token.given():
		return errors.New("authorization has no credentials")
	case basic && d.token.given() || fixed && (basic || d.token.given()):
		return errors.New("the descriptor has more than one of basic credentials, a token and an Authorization header: keep one")
	case d.oauth != nil && (others || d.sigv4 != nil):
		return errorAt(lookUp(root, "oauth2"), "the descriptor has oauth2 and other credentials: keep one")
	case d.sigv4 != nil && others:
		return errorAt(lookUp(root, "sigv4"), "the descriptor has sigv4 and other credentials: keep one")
	}
	for _, name := range d.ForwardHeaders {
		if d.headers[name] != nil {
			return fmt.Errorf("%s is in both headers and forward_headers", name)
		}
	}
	return d.checkDatabase()
}

func (d *Descriptor) setURL(key, text string) (err error) {
	if d.kind.Schemes != nil {
		return d.setDatabaseURL(key, text)
	}
	u := parseURL(text, "http", "https")
	if u == nil {
		return errors.New("the value must look like http://host:9090/prefix, with special characters percent-encoded")
	}
	if u.User != nil {
		password, _ := u.User.Password()
		if err := d.basic.username.set(secret{key: key, text: u.User.Username()}); err != nil {
			return err
		}
		if password != "" {
			err = d.basic.password.set(secret{key: key, text: password})
		}
	}
	u.User, d.url = nil, u
	return err
}

func (b *bound) set(_, text string) (err error) {
	b.moving = strings.HasPrefix(strings.TrimSpace(text), "now")
	b.t, err = span.Parse(text, time.Unix(0, 0)) // with the epoch as now, a moving time parses to its offset
	return err
}

func duration(into *time.Duration) field {
	return scalar(func(_, text string) (err error) {
		if *into, err = span.ParseDuration(text); err == nil && *into <= 0 {
			return errors.New("the value must be more than 0")
		}
		return err
	})
}

func (s *secret) set(to secret) error {
	if s.given() {
		return fmt.Errorf("%s gives this already", s.key)
	}
	*s = to
	return nil
}

func (s *secret) inline() field {
	return scalar(func(key, text string) error { return s.set(secret{key: key, text: text}) })
}

func (s *secret) inFile(dir string) field {
	return scalar(func(key, path string) error { return s.set(secret{key: key, file: config.JoinDir(dir, path)}) })
}

func (d *Descriptor) addHeader(key, value *yaml.Node) error {
	if isNull(value) {
		return errorAt(value, "headers: %w", errOneLine)
	}
	return d.headerValue(key, "")("headers", value)
}

// addHeaders reads one header of http_headers.
func (d *Descriptor) addHeaders(key, value *yaml.Node, dir string) error {
	inline := list(d.headerValue(key, ""))
	return section(map[string]field{"values": inline, "secrets": inline, "files": list(d.headerValue(key, dir))})("a header of http_headers", value)
}

// headerValue reads a value of the header that key names, or if dir is set, the path of a file that holds one.
func (d *Descriptor) headerValue(key *yaml.Node, dir string) field {
	return scalar(func(_, text string) error {
		name, err := headerName(key.Value)
		value := secret{key: "file of the header " + name, text: text}
		if dir != "" {
			value.file = config.JoinDir(dir, text)
		}
		d.headers[name] = append(d.headers[name], value)
		return cmp.Or(err, checkHeaderValue(text))
	})
}

func (d *Descriptor) addForward(_, text string) error {
	name, err := headerName(text)
	d.ForwardHeaders = append(d.ForwardHeaders, name)
	return err
}

func headerName(text string) (string, error) {
	name := http.CanonicalHeaderKey(text)
	switch name {
	case "Accept-Encoding", "Connection", "Content-Encoding", "Content-Length", "Content-Type", "Host", "Te", "Transfer-Encoding", "Upgrade":
		return "", fmt.Errorf("%s belongs to the protocol and can't be set", name)
	}
	if !httpguts.ValidHeaderFieldName(name) {
		return "", errors.New("this is not the name of a header")
	}
	return name, nil
}

package descriptor

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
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
		"tls_config": section(map[string]field{
			"ca_file": text(&d.tls.CAFile), "cert_file": text(&d.tls.CertFile), "key_file": text(&d.tls.KeyFile),
			"server_name": text(&d.tls.ServerName), "min_version": scalar(d.setMinTLS), "insecure_skip_verify": boolean(&d.tls.InsecureSkipVerify),
		}),
		"headers":         pairs(d.addHeader),
		"forward_headers": list(scalar(d.addForward)),
	}
	if d.kind.Labeled {
		keys = withLabelKeys(keys, d.Name, &d.Labels)
	}
	if err := section(keys)("a descriptor", root); err != nil {
		return err
	}
	d.tls.SetDirectory(dir)
	slices.Sort(d.ForwardHeaders)
	d.ForwardHeaders = slices.Compact(d.ForwardHeaders)
	return d.check()
}

// check validates the keys against each other.
func (d *Descriptor) check() error {
	basic, fixed := d.basic.username.given(), d.headers["Authorization"] != nil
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
	case (d.tls.CertFile == "") != (d.tls.KeyFile == ""):
		return errors.New("tls_config needs both cert_file and key_file, or neither")
	}
	for _, name := range d.ForwardHeaders {
		if d.headers[name] != nil {
			return fmt.Errorf("%s is in both headers and forward_headers", name)
		}
	}
	return d.checkDatabase()
}

func (d *Descriptor) setURL(key, text string) error {
	if d.kind.Schemes != nil {
		return d.setDatabaseURL(key, text)
	}
	u, err := url.Parse(text)
	// With an unescaped "/" in a password, the start of the password would be parsed as a port.
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.Fragment != "" ||
		u.User == nil && u.Port() != "" && strings.Contains(u.EscapedPath()+u.RawQuery, "@") {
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

func (d *Descriptor) setMinTLS(_, text string) error {
	if d.tls.MinVersion = config.TLSVersions[text]; d.tls.MinVersion == 0 {
		return errors.New("the value must be one of TLS10, TLS11, TLS12, TLS13")
	}
	return nil
}

func (d *Descriptor) addHeader(key, value *yaml.Node) error {
	return scalar(func(_, text string) error {
		name, err := headerName(key.Value)
		if err == nil && (isNull(value) || !httpguts.ValidHeaderFieldValue(text)) {
			return errors.New("a header needs a value of one line")
		}
		d.headers.Add(name, text)
		return err
	})("headers", value)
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

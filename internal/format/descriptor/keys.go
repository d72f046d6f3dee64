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
	"github.com/timesplice/timesplice/internal/base/suggest"
)

// parse reads a descriptor whose paths are relative to dir.
func (d *Descriptor) parse(content []byte, dir string) error {
	root, err := parseDocument(content)
	if err != nil {
		return err
	} else if isSQLite(root) {
		return d.parseSQLite(root, dir)
	}
	err = section(map[string]field{
		"kind":    scalar(d.setKind),
		"url":     scalar(d.setURL),
		"start":   scalar(d.start.set),
		"end":     scalar(d.end.set),
		"timeout": scalar(d.setTimeout),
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
	})("a descriptor", root)
	if err != nil {
		return err
	}
	d.tls.SetDirectory(dir)
	slices.Sort(d.ForwardHeaders)
	d.ForwardHeaders = slices.Compact(d.ForwardHeaders)
	return d.check()
}

// check looks at what the keys say together.
func (d *Descriptor) check() error {
	basic, fixed := d.basic.username.given(), d.headers["Authorization"] != nil
	switch {
	case d.Kind == "":
		return errors.New("it has no kind")
	case d.url == nil:
		return errors.New("it has no url")
	case d.start.moving == d.end.moving && d.end.t < d.start.t:
		return errors.New("its end is before its start")
	case d.basic.password.given() && !basic:
		return errors.New("basic_auth has no username")
	case d.scheme != "" && !d.token.given():
		return errors.New("authorization has no credentials")
	case basic && d.token.given() || fixed && (basic || d.token.given()):
		return errors.New("it has more than one of basic credentials, a token and an Authorization header")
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

func (d *Descriptor) setKind(_, text string) error {
	kinds := []string{Prometheus, VictoriaMetrics, Postgres, SQLite, Peer, HTTP}
	d.Kind = text
	switch {
	case slices.Contains(kinds, text):
		return nil
	case suggest.Nearest(text, kinds) != "":
		return fmt.Errorf("it is not one of %s: did you mean %s?", strings.Join(kinds, ", "), suggest.Nearest(text, kinds))
	case !plainWord.MatchString(text):
		text = "this"
	}
	return fmt.Errorf("%s is not one of %s", text, strings.Join(kinds, ", "))
}

func (d *Descriptor) setURL(key, text string) error {
	u, err := url.Parse(text)
	if err == nil && isDatabase(u) {
		return d.setDatabase(key, u)
	}
	// With an unescaped "/" in a password, its first part would pass for a port.
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.Fragment != "" ||
		u.User == nil && u.Port() != "" && strings.Contains(u.EscapedPath()+u.RawQuery, "@") {
		return errors.New("it must look like http://host:9090/prefix, with special characters percent-encoded")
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
	b.t, err = span.Parse(text, time.Unix(0, 0)) // at the epoch, a moving time is its distance
	return err
}

func (d *Descriptor) setTimeout(_, text string) (err error) {
	if d.Timeout, err = span.ParseDuration(text); err == nil && d.Timeout <= 0 {
		return errors.New("it must be more than 0")
	}
	return err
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
		return errors.New("it must be one of TLS10, TLS11, TLS12, TLS13")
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
		return "", fmt.Errorf("%s belongs to the protocol, and can't be set", name)
	}
	if !httpguts.ValidHeaderFieldName(name) {
		return "", errors.New("this is not the name of a header")
	}
	return name, nil
}

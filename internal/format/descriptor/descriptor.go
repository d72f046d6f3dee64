// Package descriptor reads NAME.shard.yaml, the file that stands for a store on
// the network or an SQLite file, and makes the HTTP client that it describes.
//
// No error of this package holds a credential. So none quotes the URL, or a value
// that might be a secret in the wrong place, and a store's own words pass through
// [Reply.Quote].
package descriptor

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/prometheus/common/config"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	suffix         = ".shard.yaml"
	maxFileBytes   = 1 << 20
	defaultTimeout = 30 * time.Second
)

// The kinds of store.
const (
	Prometheus      = "prometheus"
	VictoriaMetrics = "victoriametrics"
	Postgres        = "postgres"
	SQLite          = "sqlite"
	Peer            = "peer"
	HTTP            = "http"
)

// Descriptor is the content of one file.
type Descriptor struct {
	Name           string // of the file, without its suffix
	Kind           string
	Timeout        time.Duration
	ForwardHeaders []string // canonical and sorted
	SQL            SQL
	Path           string // of an SQLite file; unless it is absolute, from the descriptor's directory

	url        *url.URL // without the user, who is moved to basic
	start, end bound
	basic      struct{ username, password secret }
	scheme     string // of the token
	token      secret
	headers    http.Header
	tls        config.TLSConfig
}

// bound is a time, or if it moves, a distance from now.
type bound struct {
	t      span.Time
	moving bool
}

func (b bound) at(now time.Time) span.Time {
	if b.moving {
		return span.FromTime(now) + b.t
	}
	return b.t
}

// Load reads the descriptor at path. It returns [shardstore.ErrOtherKind] if the
// name isn't a descriptor's.
func Load(path string) (*Descriptor, error) {
	name, ok := strings.CutSuffix(filepath.Base(path), suffix)
	if !ok || name == "" {
		return nil, shardstore.ErrOtherKind
	}
	text, err := readFile(path)
	if err != nil {
		return nil, err
	}
	d := blank(name)
	if err := d.parse(text, filepath.Dir(path)); err != nil {
		// A mistake counts as damage, since trying again is futile.
		return nil, classed.Errorf(shardstore.ErrDamaged, "%w", err)
	}
	return d, nil
}

// New returns the descriptor of a file that has only a kind and a url.
func New(name, kind, address string) (*Descriptor, error) {
	d := blank(name)
	d.Kind = kind
	if err := d.setURL("url", address); err != nil {
		return nil, fmt.Errorf("url: %w", err)
	}
	return d, nil
}

// Trust is the setting ca_file of tls_config.
func (d *Descriptor) Trust(caFile string) { d.tls.CAFile = caFile }

func blank(name string) *Descriptor {
	return &Descriptor{Name: name, Timeout: defaultTimeout, start: bound{t: span.Min}, end: bound{t: span.Max}, headers: http.Header{}}
}

// Stated returns the range that the descriptor gives its store at the moment now.
// A side that it leaves out is unbounded.
func (d *Descriptor) Stated(now time.Time) span.Range {
	return span.Range{Start: d.start.at(now), End: d.end.at(now)}
}

// Info describes the shard. Its Range holds all that Stated will ever return.
func (d *Descriptor) Info() shardstore.Info {
	r := span.All()
	if !d.start.moving {
		r.Start = d.start.t
	}
	if !d.end.moving {
		r.End = d.end.t
	}
	return shardstore.Info{ID: d.Name, Kind: d.Kind, Origin: d.Name, External: true, Range: r}
}

// readFile refuses a pipe, on which it would wait for ever.
func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > maxFileBytes {
		return nil, &fs.PathError{Op: "read", Path: path, Err: errors.New("not a regular file of at most 1 MiB")}
	}
	return os.ReadFile(path)
}

// secret is given in the descriptor, or in a file that is read for each request.
type secret struct{ key, text, file string }

func (s secret) given() bool { return s.key != "" }

func (s secret) read() (string, error) {
	if s.file == "" {
		return s.text, nil
	}
	text, err := readFile(s.file)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // the path may be the secret, under the wrong key
	}
	if err != nil {
		return "", fmt.Errorf("can't read the %s: %w", s.key, err)
	}
	return strings.TrimSpace(string(text)), nil
}

// Package descriptor reads NAME.shard.yaml, the file that describes a store on the
// network or a local database file, and builds the HTTP client for such a store.
//
// It knows no kind of store: each package that opens descriptors passes its own
// [Kind] values to [Load], and implements [Opener].
//
// No error of this package contains a credential. Errors quote neither the URL nor a
// value that could be a misplaced secret, and text from a store goes through
// [Reply.Quote].
package descriptor

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/prometheus/sigv4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	suffix         = ".shard.yaml"
	maxFileBytes   = 1 << 20
	defaultTimeout = 30 * time.Second
)

// Descriptor is the content of one file.
type Descriptor struct {
	Name           string // of the file, without its suffix
	Kind           string
	Timeout        time.Duration
	ForwardHeaders []string // canonical and sorted
	SQL            SQL
	Path           string // of a local database; absolute, or relative to the descriptor's directory
	Labels         shardstore.Labels

	kind       Kind
	url        *url.URL // without user and password, which are in basic
	start, end bound
	basic      struct{ username, password secret }
	scheme     string // of the token
	token      secret
	oauth      *oauthSettings
	sigv4      *sigv4.SigV4Config
	headers    map[string][]secret
	transport  transport
}

// bound is a fixed time or, if moving is set, an offset from now.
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

// Load reads the descriptor at path. It returns [shardstore.ErrOtherKind] if the file
// isn't named like a descriptor, or names none of the kinds.
func Load(path string, kinds ...Kind) (*Descriptor, error) {
	name, ok := strings.CutSuffix(filepath.Base(path), suffix)
	if !ok || name == "" {
		return nil, shardstore.ErrOtherKind
	}
	root, err := readDocument(path)
	if err != nil {
		return nil, err
	}
	kind, known := findKind(root, kinds)
	if !known && lookUp(root, "kind").Value != "" {
		return nil, shardstore.ErrOtherKind
	}
	d := withDefaults(name, kind)
	if err := d.parse(root, filepath.Dir(path)); err != nil {
		return nil, invalid(err)
	}
	return d, nil
}

// invalid marks a mistake in a descriptor as damage, since a retry can't help.
func invalid(err error) error { return classed.Errorf(shardstore.ErrDamaged, "%w", err) }

// New returns the descriptor of a file that has only a kind and a url.
func New(name string, kind Kind, address string) (*Descriptor, error) {
	d := withDefaults(name, kind)
	if err := d.setURL("url", address); err != nil {
		return nil, fmt.Errorf("url: %w", err)
	}
	return d, nil
}

// Trust sets ca_file of tls_config.
func (d *Descriptor) Trust(caFile string) { d.transport.TLSConfig.CAFile = caFile }

func withDefaults(name string, kind Kind) *Descriptor {
	return &Descriptor{
		Name: name, Kind: kind.Name, kind: kind, Timeout: defaultTimeout,
		start: bound{t: span.Min}, end: bound{t: span.Max}, headers: map[string][]secret{}, transport: defaultTransport(),
	}
}

// Stated returns the range that the descriptor gives its store at the moment now.
// A bound that is left out is infinite.
func (d *Descriptor) Stated(now time.Time) span.Range {
	return span.Range{Start: d.start.at(now), End: d.end.at(now)}
}

// Info describes the shard. Range contains every range that Stated can return.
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

// readFile reads only regular files, since reading a pipe could block forever.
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
		err = pathErr.Err // the path may be the secret itself, given under the wrong key
	}
	if err != nil {
		return "", fmt.Errorf("can't read the %s: %w", s.key, err)
	}
	return strings.TrimSpace(string(text)), nil
}

// Package access decides who may use the server, and how much of it. It knows no
// protocol, so that all protocols share one set of tokens and one budget.
//
// [Tokens] turns a secret into a [Grant], which allows a role on some datasets. A
// [Limiter] bounds the number of requests in flight and the memory that they hold, which
// each request charges to its [Account]. What doesn't fit is refused at once: if it
// waited, two full nodes could wait for each other. docs/security.md states the limits.
package access

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"slices"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// The classes of the errors about tokens.
var (
	ErrUnauthorized = errors.New("unauthorized") // the secret is missing or unknown
	ErrForbidden    = errors.New("forbidden")    // the client may not make this request
)

// Role is what a token may do. Each role includes those before it.
type Role int

// The roles.
const (
	Read Role = iota + 1
	Write
	Admin
)

func (r Role) String() string {
	if r < Read || r > Admin {
		return "none"
	}
	return [...]string{Read: "read", Write: "write", Admin: "admin"}[r]
}

// Grant is what a token allows. A nil Grant, as on a server without tokens, allows everything.
type Grant struct {
	Name     string // of the token
	Role     Role
	Datasets []string // nil means all
}

// Covers reports whether the grant includes a dataset.
func (g *Grant) Covers(dataset string) bool {
	return g == nil || g.Datasets == nil || slices.Contains(g.Datasets, dataset)
}

// Check returns an error unless the grant has the role on each of the datasets. It
// doesn't look them up, so a refusal doesn't reveal which exist.
func (g *Grant) Check(role Role, datasets ...string) error {
	if g != nil && g.Role < role {
		return classed.Errorf(ErrForbidden, "this needs the role %s, and the token %q has the role %s", role, g.Name, g.Role)
	}
	for _, dataset := range datasets {
		if !g.Covers(dataset) {
			return classed.Errorf(ErrForbidden, "the token %q has no access to the dataset %q", g.Name, dataset)
		}
	}
	return nil
}

// CheckAll returns an error unless the grant has the role on every dataset.
func (g *Grant) CheckAll(role Role) error {
	if err := g.Check(role); err != nil || g == nil || g.Datasets == nil {
		return err
	}
	return classed.Errorf(ErrForbidden, "this needs a token for all datasets, and the token %q is limited to some", g.Name)
}

// Tokens are the secrets that a server accepts, kept only as digests.
type Tokens []token

type token struct {
	digests Digests
	grant   Grant
}

// Digests are what is kept of a secret.
type Digests struct {
	sha256 [sha256.Size]byte
	// MySQL's two ways to log in are checked against a digest of the digest.
	SHA1Twice   [sha1.Size]byte
	SHA256Twice [sha256.Size]byte
}

// Add gives the grant to whoever presents the secret. An empty secret admits nobody.
func (t *Tokens) Add(secret string, g Grant) {
	g.Datasets = slices.Clone(g.Datasets)
	var digests Digests
	if secret != "" {
		short, long := sha1.Sum([]byte(secret)), sha256.Sum256([]byte(secret))
		digests = Digests{long, sha1.Sum(short[:]), sha256.Sum256(long[:])}
	}
	*t = append(*t, token{digests, g})
}

// Authenticate returns the grant of a secret. It compares every digest in constant
// time, so that its duration reveals nothing about any secret or its length.
func (t Tokens) Authenticate(secret string) (*Grant, error) {
	digest := sha256.Sum256([]byte(secret))
	return t.Find(func(d *Digests) bool { return subtle.ConstantTimeCompare(digest[:], d.sha256[:]) == 1 })
}

// Find returns the grant of the token that a client has proved to have. It tries every token,
// and matches must take constant time.
func (t Tokens) Find(matches func(*Digests) bool) (found *Grant, _ error) {
	for i := range t {
		if matches(&t[i].digests) {
			found = &t[i].grant
		}
	}
	if found == nil {
		return nil, classed.Errorf(ErrUnauthorized, "this server doesn't know that token")
	}
	return found, nil
}

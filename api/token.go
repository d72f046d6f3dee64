package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// Role is what a [Token] may do. Each role includes those before it.
type Role int

// The roles.
const (
	Read  Role = iota + 1 // query, and list datasets and shards
	Write                 // post, import and delete records, and purge the cache
	Admin                 // seal, rebalance, and whatever else there is
)

func (r Role) String() string {
	switch r {
	case Read:
		return "read"
	case Write:
		return "write"
	case Admin:
		return "admin"
	}
	return "none"
}

// Token admits whoever sends its Secret: as a bearer token, or as the password
// of basic authentication under any user name.
type Token struct {
	Name   string // for refusals and the log
	Secret string // if empty, the token admits nobody
	Role   Role
	// Datasets are the only ones that the token is good for. Nil is all of them.
	Datasets []string
}

// grant is a token without its secret.
type grant struct {
	name     string
	digest   [sha256.Size]byte
	role     Role
	datasets []string
}

func newGrant(t Token) grant {
	return grant{t.Name, sha256.Sum256([]byte(t.Secret)), t.Role, slices.Clone(t.Datasets)}
}

// covers reports whether the grant is good for a dataset. A nil grant, as on a
// server without tokens, is good for all.
func (g *grant) covers(dataset string) bool {
	return g == nil || g.datasets == nil || slices.Contains(g.datasets, dataset)
}

// authenticate finds the grant of the secret that r carries. It compares digests,
// and all of them, so that its time says nothing of any secret or its length.
func authenticate(r *http.Request, grants []grant) (*grant, error) {
	_, secret, _ := r.BasicAuth()
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		secret = strings.TrimSpace(rest)
	}
	if secret == "" {
		return nil, classed.Errorf(errUnauthorized, "this server needs a token, as a bearer token or as the password of basic authentication")
	}
	digest, found := sha256.Sum256([]byte(secret)), -1
	for i := range grants {
		found = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(digest[:], grants[i].digest[:]), i, found)
	}
	if found < 0 {
		return nil, classed.Errorf(errUnauthorized, "this server doesn't know that token")
	}
	return &grants[found], nil
}

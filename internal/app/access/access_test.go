package access_test

import (
	"errors"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
)

func expect(t *testing.T, err error, classes ...error) {
	t.Helper()
	for _, class := range classes {
		if !errors.Is(err, class) {
			t.Errorf("got %v, want %v", err, class)
		}
	}
}

func TestTokens(t *testing.T) {
	var tokens access.Tokens
	tokens.Add("secret", access.Grant{Name: "writer", Role: access.Write, Datasets: []string{"a"}})
	tokens.Add("", access.Grant{Name: "unset", Role: access.Admin})
	for _, secret := range []string{"", "secre", "writer"} {
		_, err := tokens.Authenticate(secret)
		expect(t, err, access.ErrUnauthorized)
	}
	grant, err := tokens.Authenticate("secret")
	if err != nil {
		t.Fatal(err)
	}
	expect(t, grant.Check(access.Read, "a"), nil)
	expect(t, grant.Check(access.Admin, "a"), access.ErrForbidden)
	expect(t, grant.Check(access.Read, "a", "b"), access.ErrForbidden)
	expect(t, grant.CheckAll(access.Read), access.ErrForbidden)

	var withoutTokens *access.Grant
	expect(t, errors.Join(withoutTokens.Check(access.Admin, "b"), withoutTokens.CheckAll(access.Admin)), nil)
}

// conn records the limiter's calls.
type conn struct{ retry, checked bool }

func (c *conn) SuggestRetry()        { c.retry = true }
func (c *conn) DropIfSlow(time.Time) { c.checked = true }

func TestPeersHaveTheirOwnLimit(t *testing.T) {
	limiter, first, second := access.NewLimiter(1, 1<<20), new(conn), new(conn)
	admitted := &access.Account{Limiter: limiter, Conn: first}
	expect(t, admitted.Admit(), nil)
	refused := &access.Account{Limiter: limiter, Conn: second}
	expect(t, refused.Admit(), access.ErrOverloaded)
	if *first != (conn{checked: true}) || *second != (conn{retry: true}) {
		t.Errorf("the admitted connection got %+v, and the refused one %+v", first, second)
	}
	expect(t, (&access.Account{Limiter: limiter, Conn: new(conn), FromPeer: true}).Admit(), nil)
	refused.Close()
	admitted.Close()
	if clients, peers := limiter.InFlight(); clients != 0 || peers != 1 {
		t.Errorf("%d clients and %d peers are in flight", clients, peers)
	}
}

func TestAccountsShareTheBudget(t *testing.T) {
	const mib = 1 << 20
	limiter := access.NewLimiter(2, 8*mib)
	a, b := &access.Account{Limiter: limiter, Conn: new(conn)}, &access.Account{Limiter: limiter, Conn: new(conn)}
	expect(t, errors.Join(a.Admit(), b.Admit(), a.Hold(3*mib)), nil) // charged as 6 MiB
	expect(t, b.Hold(2*mib), quota.ErrRefused, access.ErrOverloaded)
	expect(t, b.Hold(9*mib), quota.ErrRefused, router.ErrTooLarge)
	a.Shrink(mib)
	expect(t, b.Hold(2*mib), nil)
	a.Close()
	b.Close()
	expect(t, a.Hold(mib), nil) // by work that outlasts the request
	if n := limiter.Charged(); n != 0 {
		t.Errorf("%d bytes are still charged", n)
	}
}

package client

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

func TestImportThatIsCutShortSendsNoWholeBody(t *testing.T) {
	for range 100 {
		c := InProcess(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if _, err := io.Copy(io.Discard, r.Body); err == nil {
				t.Error("the server saw the body end")
			}
		}))
		ctx, fail := context.WithCancelCause(t.Context())
		_, err := c.Import(ctx, "d", func(yield func(*shardstore.Record) bool) {
			yield(&shardstore.Record{ID: "a"})
			fail(errors.New("the rest can't be read"))
		}, router.ImportOptions{})
		if c.Close(); err == nil {
			t.Fatal("the import succeeded")
		}
	}
}

func TestReplyWithoutACountIsNotZero(t *testing.T) {
	c := InProcess(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"status": "ok"}`)
	}))
	defer c.Close()
	if reply, err := c.Count(t.Context(), "d", nil); err == nil {
		t.Errorf("got %+v", reply)
	}
}

func TestOverloadedServerIsNamedSo(t *testing.T) {
	c := InProcess(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "1")
		http.Error(w, `{"error":{"code":"overloaded","message":"try again"}}`, http.StatusServiceUnavailable)
	}))
	defer c.Close()
	_, err := Post[router.Outcome](t.Context(), c, "d", "seal", nil)
	if want := "try again (the server is overloaded, and asks for a wait of 1 s)"; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestPlanWithOptionsThatTheServerLacksFails(t *testing.T) {
	c := InProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if got := r.URL.RawQuery; got != "by_start=false&load=false&shards=2" { // as the first release refuses it
			http.Error(w, `{"error":{"code":"invalid","message":"unknown parameter \"tz\": this route takes shards"}}`, http.StatusBadRequest)
			return
		}
		_, _ = io.WriteString(w, "{}")
	}))
	defer c.Close()
	q := wire.PlanQuery{Goal: splitplan.Goal{Shards: 2}}
	if _, err := c.Plan(t.Context(), "d", q); err != nil {
		t.Error(err)
	}
	q.Params = map[string][]string{"tz": {"UTC"}}
	if _, err := c.Plan(t.Context(), "d", q); err == nil || !strings.Contains(err.Error(), "too old") {
		t.Errorf("got %v", err)
	}
}

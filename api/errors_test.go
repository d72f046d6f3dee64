package api

import (
	"context"
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"

	"github.com/timesplice/timesplice/router"
)

// These are the faults that the other tests can't bring about.
func TestClassify(t *testing.T) {
	full := &fs.PathError{Op: "write", Path: "table", Err: syscall.ENOSPC}
	for err, want := range map[error]int{
		full:                          507,
		&router.ShardError{Err: full}: 507,
		&router.ShardError{Err: context.Canceled}: 499,
		router.ErrUnavailable:                     503,
		errors.New("unforeseen"):                  500,
	} {
		if got, _ := classify(err); got != want {
			t.Errorf("%v: got %d, want %d", err, got, want)
		}
	}
}

func TestBusyWriteIsToldToRetry(t *testing.T) {
	w := httptest.NewRecorder()
	new(server).fail(w, httptest.NewRequest(http.MethodPost, "/", nil), router.ErrBusy)
	if w.Code != http.StatusServiceUnavailable || w.Header().Get("Retry-After") != "1" || !strings.Contains(w.Body.String(), `"overloaded"`) {
		t.Errorf("%d %v %s", w.Code, w.Header(), w.Body)
	}
}

//go:build !gms_pure_go

package api_test

import (
	"net/http"
	"testing"

	"github.com/timesplice/timesplice/api"
)

func TestWithoutTheEngine(t *testing.T) {
	f := startWithFares(t, api.Options{})
	for _, path := range []string{"/v1/sql?q=SELECT+1", base + "/count?filter=true"} {
		f.refused(f.do("GET "+path, ""), http.StatusNotImplemented, "not_built", "-tags gms_pure_go")
	}
}

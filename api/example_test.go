package api_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/router"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	r, err := router.Open(dir, router.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer r.Close()
	handler := api.New(r, api.Options{})

	call := `{"id": "a", "start": "2024-03-01T09:00:00Z", "end": "2024-03-01T09:30:00Z"}`
	for _, req := range []*http.Request{
		httptest.NewRequest(http.MethodPost, "/v1/datasets/calls/records", strings.NewReader(call)),
		httptest.NewRequest(http.MethodGet, "/v1/datasets/calls/count?at=2024-03-01T09:15:00Z", nil),
	} {
		reply := httptest.NewRecorder()
		handler.ServeHTTP(reply, req)
		fmt.Print(reply.Body)
	}
	// Output:
	// {"written":1}
	// {"count":1,"asked":1}
}

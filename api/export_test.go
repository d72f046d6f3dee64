package api

import (
	"net/http"

	"github.com/gorilla/mux"
)

// Routes returns the router behind the guard of a handler from [New].
func Routes(h http.Handler) *mux.Router { return h.(*guard).routes }

// RuledPaths returns the path templates that have a rule.
func RuledPaths() (paths []string) {
	for key := range newRules() {
		paths = append(paths, key[1])
	}
	return paths
}

// InFlight returns the clients' requests in a handler from [New], and the bytes charged.
func InFlight(h http.Handler) (requests int, bytes int64) {
	l := h.(*guard).load
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.clients), l.bytes.Load()
}

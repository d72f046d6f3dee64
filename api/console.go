package api

import (
	"cmp"
	"net/http"

	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/api/internal/console"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

// consoleFiles is the route of the console's scripts and styles. Like the page, they
// hold no data and need no token.
const consoleFiles = "/console/{file:.+}"

func (s *server) mountConsole(routes *mux.Router) {
	handler := s.handle(s.dispatch(methods{http.MethodGet: {s.consoleFile, ""}}))
	routes.Handle("/", handler)
	routes.Handle(consoleFiles, handler)
}

func (s *server) consoleFile(w http.ResponseWriter, r *request) error {
	name := cmp.Or(r.segment("file"), console.Page)
	body, mediaType, ok := console.File(name)
	if !ok {
		return classed.Errorf(router.ErrNotFound, "the console has no file %q", name)
	}
	w.Header().Set("Content-Security-Policy", console.Policy)
	w.Header().Set("Referrer-Policy", "no-referrer")
	s.replyIfChanged(w, r, mediaType, body)
	return nil
}

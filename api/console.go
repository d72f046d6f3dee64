package api

import "github.com/gorilla/mux"

// consoleFiles is the route of the console's scripts and styles. Like the page, they
// hold no data and need no token.
const consoleFiles = "/console/{file:.+}"

func (s *server) mountConsole(*mux.Router) {}

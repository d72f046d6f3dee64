// Package console holds the files of the web console. docs/console.md is its manual.
//
// They are served as they are written: plain ES modules, with no build step and
// nothing from the network. The console is a client of the HTTP API like any other.
// web/main.js says how its modules fit together.
package console

import (
	"embed"
	"path"
)

//go:embed web
var files embed.FS

// Page is the file that loads the others.
const Page = "index.html"

// Policy lets the page run its own files, call its own server, and nothing else.
// Trusted types make the browser refuse any string as markup, so users' text stays
// text even if a script gets that wrong.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// File returns the file of that name, if there is one.
func File(name string) (body []byte, mediaType string, ok bool) {
	body, err := files.ReadFile("web/" + name)
	// Package mime depends on the system's tables, and a browser won't run a module of the wrong type.
	switch path.Ext(name) {
	case ".html":
		mediaType = "text/html; charset=utf-8"
	case ".css":
		mediaType = "text/css; charset=utf-8"
	case ".js":
		mediaType = "text/javascript; charset=utf-8"
	case ".svg":
		mediaType = "image/svg+xml"
	}
	return body, mediaType, err == nil && mediaType != ""
}

package api

import (
	"cmp"
	"io"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/api/internal/upload"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

// request is what a handler gets: an HTTP request whose parameters its route accepts.
type request struct {
	*http.Request
	state  *requestState
	params url.Values
}

// parse reads the query string, and refuses what the route would ignore.
func (r *request) parse(route *route) error {
	if route.params == anyParams {
		return nil
	}
	if err := r.parseParams(); err != nil {
		return err
	}
	var err error
	first := "" // in the alphabet, so that a request always gets the same error
	for name, values := range r.params {
		if bad := checkParam(name, values, route.params); bad != nil && (err == nil || name < first) {
			first, err = name, bad
		}
	}
	if err != nil || route.has(postBody|importBody) {
		return err
	}
	return r.checkUnreadBody(route.params)
}

func (r *request) parseParams() (err error) {
	if r.params, err = url.ParseQuery(r.URL.RawQuery); err != nil {
		return invalid("the query string can't be read: %v", err)
	}
	return nil
}

func checkParam(name string, values []string, known string) error {
	for word := range strings.FieldsSeq(known) {
		if word != name {
			continue
		}
		if len(values) > 1 && !strings.HasSuffix(name, "where") {
			return invalid("%s is given more than once", name)
		}
		return nil
	}
	return invalid("unknown parameter %q: this route takes %s", name, cmp.Or(strings.Join(strings.Fields(known), ", "), "none"))
}

// checkUnreadBody refuses a body that names a parameter, as curl's -d sends, since the
// request would be carried out without that parameter.
func (r *request) checkUnreadBody(known string) error {
	if r.ContentLength == 0 || known == "" {
		return nil
	}
	head, _ := io.ReadAll(io.LimitReader(r.Body, 4096)) // if the body breaks off, check what has come
	for word := range strings.FieldsFuncSeq(string(head), func(c rune) bool { return c != '_' && !unicode.IsLetter(c) }) {
		if slices.Contains(strings.Fields(known), word) {
			return invalid("%s is in the body, which this route doesn't read: put it in the URL, as in ?%[1]s=", word)
		}
	}
	return nil
}

// body returns the request's body, not yet opened, with the limit of its route.
func (s *server) body(r *request) *upload.Body {
	if r.state.route.has(importBody) {
		return &upload.Body{Limit: s.MaxImportBytes, Spooled: true}
	}
	return &upload.Body{Limit: s.MaxPostBytes}
}

// query reads the range, the filter, the cursor, partial and explain.
func (r *request) query() (router.Query, error) {
	q, err := wire.ParseQuery(r.params, r.state.began)
	if err != nil {
		return q, invalid("%v", err)
	}
	if explain, err := r.flag("explain"); err != nil {
		return q, err
	} else if explain {
		r.state.trace.Explain()
	}
	q.Partial, err = r.flag("partial")
	return q, err
}

// flag reads a boolean parameter. It is false unless given.
func (r *request) flag(name string) (bool, error) {
	if !r.params.Has(name) {
		return false, nil
	}
	on, err := strconv.ParseBool(r.params.Get(name))
	if err != nil {
		return false, invalid("%s is true or false, not %q", name, r.params.Get(name))
	}
	return on, nil
}

// number reads a whole number from 1 to most. It is 0 unless given.
func (r *request) number(name string, most int) (int, error) {
	text := r.params.Get(name)
	if text == "" {
		return 0, nil
	}
	n, err := strconv.Atoi(text)
	switch {
	case err == nil && 1 <= n && n <= most:
		return n, nil
	case most == math.MaxInt:
		return 0, invalid("%s is a whole number of at least 1, not %q", name, text)
	}
	return 0, invalid("%s is a whole number from 1 to %d, not %q", name, most, text)
}

// dataset returns the dataset that the path names.
func (s *server) dataset(r *request) (*router.Dataset, error) {
	return s.router.Dataset(r.Context(), r.state.pathValue("dataset"))
}

// selection returns the dataset that the path names, and the query in the parameters.
func (s *server) selection(r *request) (*router.Dataset, router.Query, error) {
	q, err := r.query()
	if err != nil {
		return nil, q, err
	}
	d, err := s.dataset(r)
	return d, q, err
}

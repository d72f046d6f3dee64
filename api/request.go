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
	"github.com/timesplice/timesplice/splitplan"
)

// request is what a handler gets: an HTTP request whose parameters its route accepts.
//
// The methods that read parameters record the first bad one in err, and return no error
// themselves. [server.dataset] returns err, and a handler that doesn't call it checks err.
type request struct {
	*http.Request
	state  *requestState
	params url.Values
	err    error
}

// reject records a bad parameter, unless an earlier one was bad.
func (r *request) reject(format string, args ...any) {
	if r.err == nil {
		r.err = invalid(format, args...)
	}
}

// check rejects the request if err, from parsing a parameter, isn't nil.
func (r *request) check(err error) {
	if err != nil {
		r.reject("%v", err)
	}
}

// parse reads the query string, and refuses what the route would ignore.
func (r *request) parse(route *route) (err error) {
	if route.params == anyParams {
		return nil
	}
	if r.parseParams(); r.err != nil {
		return r.err
	}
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

func (r *request) parseParams() {
	var err error
	if r.params, err = url.ParseQuery(r.URL.RawQuery); err != nil {
		r.reject("the query string can't be read: %v", err)
	}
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

// flag reads a boolean parameter. It is false unless given.
func (r *request) flag(name string) bool {
	if !r.params.Has(name) {
		return false
	}
	on, err := strconv.ParseBool(r.params.Get(name))
	if err != nil {
		r.reject("%s is true or false, not %q", name, r.params.Get(name))
	}
	return on
}

// number reads a whole number from 1 to most. It is 0 unless given.
func (r *request) number(name string, most int) int {
	text := r.params.Get(name)
	if text == "" {
		return 0
	}
	switch n, err := strconv.Atoi(text); {
	case err == nil && 1 <= n && n <= most:
		return n
	case most == math.MaxInt:
		r.reject("%s is a whole number of at least 1, not %q", name, text)
	default:
		r.reject("%s is a whole number from 1 to %d, not %q", name, most, text)
	}
	return 0
}

// goal reads shards or max_records. It is zero if neither is given.
func (r *request) goal() splitplan.Goal {
	goal := splitplan.Goal{Shards: r.number("shards", wire.MaxBuckets), MaxRecords: r.number("max_records", math.MaxInt)}
	if goal.Shards > 0 && goal.MaxRecords > 0 {
		r.reject("give shards or max_records, not both")
	}
	return goal
}

// dataset returns the dataset that the path names, unless a parameter has been rejected.
func (s *server) dataset(r *request) (*router.Dataset, error) {
	if r.err != nil {
		return nil, r.err
	}
	return s.router.Dataset(r.Context(), r.state.pathValue("dataset"))
}

// selection is [server.dataset] that also reads the range, where, cursor, partial and explain.
func (s *server) selection(r *request) (*router.Dataset, router.Query, error) {
	q, err := wire.ParseQuery(r.params, r.state.began)
	r.check(err)
	if r.flag("explain") {
		r.state.trace.Explain()
	}
	q.Partial = r.flag("partial")
	d, err := s.dataset(r)
	return d, q, err
}

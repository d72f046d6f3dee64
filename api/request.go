package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/timesplice/timesplice/api/internal/pace"
	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/api/internal/upload"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/querycheck"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/splitplan"
)

// request is what a handler gets: an HTTP request whose parameters its route accepts.
//
// The methods that read parameters record the first bad one in err, and return no error
// themselves. [server.dataset] returns err, and a handler that doesn't call it checks err.
type request struct {
	*http.Request
	w      http.ResponseWriter
	state  *requestState
	params url.Values
	err    error
}

// reply sends body as JSON, unless there is an error to return.
func (r *request) reply(body any, err error) error {
	if err != nil {
		return err
	}
	return respond.JSON(r.w, http.StatusOK, body)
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
func (r *request) parse(route *route) error {
	if route.params == anyParams {
		return nil
	}
	r.parseParams()
	known := strings.Fields(route.params)
	r.checkParams(known)
	if r.err != nil || r.ContentLength == 0 || len(known) == 0 || route.has(postBody|importBody) {
		return r.err
	}
	return r.checkUnreadBody(known)
}

func (r *request) checkParams(known []string) {
	for _, name := range slices.Sorted(maps.Keys(r.params)) { // so that a request always gets the same error
		if !slices.Contains(known, name) {
			r.reject("unknown parameter %.100q: this route takes %s", name, cmp.Or(strings.Join(known, ", "), "none"))
		} else if len(r.params[name]) > 1 && !strings.HasSuffix(name, "where") {
			r.reject("%s is given more than once", name)
		}
	}
}

// addParams takes parameters from the body, under the rules for those in the URL.
func (r *request) addParams(params url.Values) {
	for name, values := range params {
		r.params[name] = append(r.params[name], values...)
	}
	r.checkParams(strings.Fields(r.state.route.params))
}

func (r *request) parseParams() {
	var err error
	if r.params, err = url.ParseQuery(r.URL.RawQuery); err != nil {
		r.reject("the query string can't be read: %v", err)
	}
}

// checkUnreadBody refuses a body that names a parameter, as curl's -d sends, since the
// request would be carried out without that parameter.
func (r *request) checkUnreadBody(known []string) error {
	head, _ := io.ReadAll(io.LimitReader(r.Body, 4096)) // if the body breaks off, check what has come
	for word := range strings.FieldsFuncSeq(string(head), func(c rune) bool { return c != '_' && !unicode.IsLetter(c) }) {
		if slices.Contains(known, word) {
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

// selection is [server.dataset] that also reads what [wire.ParseQuery] does, and filter, partial and explain.
func (s *server) selection(r *request) (*router.Dataset, router.Query, error) {
	q, err := wire.ParseQuery(r.params, r.state.began)
	r.check(err)
	if r.flag("explain") {
		r.state.trace.Explain()
	}
	q.Partial, q.Filter = r.flag("partial"), s.filter(r, "filter")
	d, err := s.dataset(r)
	return d, q, err
}

// filter reads a SQL condition. It is nil unless given.
func (s *server) filter(r *request, name string) router.Filter {
	text := r.params.Get(name)
	if strings.TrimSpace(text) == "" || r.err != nil {
		return nil
	}
	blame := func(err error) error {
		if errors.Is(err, router.ErrInvalid) {
			return &querycheck.Error{Parameter: name, Reason: err.Error()}
		}
		return err
	}
	filter, err := s.sql.ParseFilter(text)
	r.err = blame(err)
	return func(ctx context.Context, t *expr.Table) (router.BoundFilter, error) {
		bound, err := filter(ctx, t)
		return bound, blame(err)
	}
}

// requestState is what the guard keeps about one request. It wraps the request's
// ResponseWriter and body, so the limits on pace and memory hold on every route.
type requestState struct {
	pace.Conn
	account access.Account
	grant   *access.Grant // nil on a server without tokens
	trace   *trace.Trace
	began   time.Time // also "now" in the request's times

	route     *route
	vars      map[string]string // the variables of the path, still escaped
	routeName string            // for the metrics
	query     string            // the PromQL or SQL, for the log
	status    int               // zero until WriteHeader is called
	aborted   bool              // the handler has panicked
}

type stateKey struct{}

func stateOf(r *http.Request) *requestState { return r.Context().Value(stateKey{}).(*requestState) }

// pathValue returns a variable of the path.
func (st *requestState) pathValue(name string) string {
	text, _ := url.PathUnescape(st.vars[name]) // net/http has refused bad escapes
	return text
}

func (st *requestState) WriteHeader(status int) {
	st.status = status
	st.Conn.WriteHeader(status)
}

func (st *requestState) Write(p []byte) (int, error) {
	if st.aborted { // or the compressor would finish the reply with a valid checksum
		return 0, http.ErrAbortHandler
	}
	st.account.ReleaseSlot()
	return st.Conn.Write(p)
}

// SuggestRetry implements [access.Conn].
func (st *requestState) SuggestRetry() { st.Header().Set("Retry-After", retrySeconds) }

// Read reads the body, and charges the account for it unless the route spools it.
func (st *requestState) Read(p []byte) (int, error) {
	n, err := st.Conn.Read(p)
	if !st.route.has(importBody) {
		if err := st.account.Hold(int64(n)); err != nil {
			return 0, err
		}
	}
	return n, err
}

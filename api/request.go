package api

import (
	"cmp"
	"io"
	"math"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

// request is an HTTP request whose parameters are all known to its route.
type request struct {
	*http.Request
	params url.Values
	known  string    // the names of the route's parameters, parted by spaces
	now    time.Time // one reading of the clock for all of its times
}

// newRequest takes the names of the known parameters, parted by spaces.
func newRequest(r *http.Request, known string, now time.Time) (*request, error) {
	params, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, invalid("the query string can't be read: %v", err)
	}
	blamed := "" // the first in the alphabet, so that a request always gets the same refusal
	for name, values := range params {
		if fault := checkParam(name, values, known); fault != nil && (err == nil || name < blamed) {
			blamed, err = name, fault
		}
	}
	if err != nil {
		return nil, err
	}
	return &request{Request: r, params: params, known: known, now: now}, nil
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

// checkBody is for a route that reads no body. It refuses one that names a parameter, as
// curl's -d sends, since the request would be carried out without that parameter.
func (r *request) checkBody() error {
	if r.ContentLength == 0 || r.known == "" {
		return nil
	}
	head, _ := io.ReadAll(io.LimitReader(r.Body, 4096)) // a body that breaks off is judged by what came
	for word := range strings.FieldsFuncSeq(string(head), func(c rune) bool { return c != '_' && !unicode.IsLetter(c) }) {
		if slices.Contains(strings.Fields(r.known), word) {
			return invalid("%s is in the body, which this route doesn't read: put it in the URL, as in ?%[1]s=", word)
		}
	}
	return nil
}

// segment returns a variable part of the path.
func (r *request) segment(name string) string {
	text, _ := url.PathUnescape(visitOf(r.Request).vars[name]) // net/http has refused bad escapes
	return text
}

// query reads the range, the filter, the cursor, partial and explain.
func (r *request) query() (router.Query, error) {
	q, err := wire.ParseQuery(r.params, r.now)
	if err != nil {
		return q, invalid("%v", err)
	}
	if explain, err := r.flag("explain"); err != nil {
		return q, err
	} else if explain {
		visitOf(r.Request).trace.Explain()
	}
	q.Partial, err = r.flag("partial")
	return q, err
}

// flag reads a parameter that is false unless given.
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

// number reads a parameter from 1 to most. It is 0 unless given.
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

// accepted returns the media type of records that the client likes best.
func (r *request) accepted() string {
	best, bestWeight := wire.JSON, 0.0
	for offer := range strings.SplitSeq(strings.Join(r.Header.Values("Accept"), ","), ",") {
		mediaType, params, err := mime.ParseMediaType(offer)
		if err != nil || mediaType != wire.JSON && mediaType != wire.JSONLines && mediaType != wire.CSV {
			continue
		}
		weight, err := strconv.ParseFloat(params["q"], 64)
		if err != nil {
			weight = 1
		}
		if weight > bestWeight {
			best, bestWeight = mediaType, weight
		}
	}
	return best
}

// dataset returns the dataset that the path names.
func (s *server) dataset(r *request) (*router.Dataset, error) {
	return s.router.Dataset(r.Context(), r.segment("dataset"))
}

// selection returns the dataset that the path names and what is asked of it.
func (s *server) selection(r *request) (*router.Dataset, router.Query, error) {
	q, err := r.query()
	if err != nil {
		return nil, q, err
	}
	d, err := s.dataset(r)
	return d, q, err
}

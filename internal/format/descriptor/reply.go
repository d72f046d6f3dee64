package descriptor

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

const (
	maxErrorBytes = 64 << 10
	maxQuoteRunes = 300
	// A shorter value isn't treated as a credential, since it would match almost any text.
	minSecretLength = 4
)

// Reply is a store's answer. Use its own Read and Close, not those of Body.
type Reply struct {
	*http.Response

	ctx        context.Context
	cancel     context.CancelFunc
	errTimeout error
	secrets    secrets
}

func (r *Reply) Read(p []byte) (int, error) {
	n, err := r.Body.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // only a bare EOF is a clean end
		err = r.explain(err)
	}
	return n, err
}

// Close ends the request.
func (r *Reply) Close() error {
	defer r.cancel()
	return r.Body.Close()
}

// MediaType returns the content type without its parameters.
func (r *Reply) MediaType() string {
	media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return media
}

// Quote returns text that came from the store, or a placeholder if the text contains a
// credential of the request.
func (r *Reply) Quote(text string) string {
	for _, secret := range r.secrets {
		asJSON, _ := json.Marshal(secret) // a string can't fail
		for _, form := range []string{secret, unquoted(string(asJSON)), unquoted(strconv.Quote(secret)), url.QueryEscape(secret), url.PathEscape(secret)} {
			if strings.Contains(text, form) {
				return "(withheld, since it holds a credential)"
			}
		}
	}
	return text
}

func unquoted(text string) string { return text[1 : len(text)-1] }

// StatusError is a reply with an unexpected status or content type.
type StatusError struct {
	Code   int
	detail string
}

func (e *StatusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("it answered %d %s", e.Code, http.StatusText(e.Code))) + e.detail
}

// Is makes status 404 an [errors.ErrUnsupported].
func (e *StatusError) Is(target error) bool {
	return target == errors.ErrUnsupported && e.Code == http.StatusNotFound
}

// Unwanted returns the error, which wraps a [*StatusError], for a reply of the
// wrong status or type. Body is nil unless the caller has read it.
func (r *Reply) Unwanted(body []byte) error {
	e := &StatusError{Code: r.StatusCode}
	switch media := r.MediaType(); {
	case e.Code/100 == 2:
		e.detail = fmt.Sprintf(" with the wrong type of content, %.60q: is the url right?", r.Quote(r.Header.Get("Content-Type")))
	case e.Code/100 == 3:
		e.detail = ", a redirect that isn't followed: put the final address in url"
	case e.Code == http.StatusUnauthorized || e.Code == http.StatusForbidden || e.Code == http.StatusProxyAuthRequired:
		e.detail = ": check the credentials"
	case media == "text/plain" || media == "application/json":
		if body == nil {
			body = r.ErrorBody()
		}
		if text := strings.TrimSpace(string(body)); text != "" {
			e.detail = fmt.Sprintf(": %.*q", maxQuoteRunes, r.Quote(text))
		}
	}
	return RemoteErrorf("%w", e)
}

// ErrorBody reads the start of the body, for an error message. It returns nothing if the
// read fails, since [Reply.Quote] wouldn't recognise half a credential.
func (r *Reply) ErrorBody() []byte {
	body, err := io.ReadAll(io.LimitReader(r, maxErrorBytes))
	if err != nil {
		return []byte{}
	}
	return body
}

// explain turns a failure of the transport into an error without the URL.
func (r *Reply) explain(err error) error {
	if r.ctx.Err() != nil {
		if errors.Is(context.Cause(r.ctx), r.errTimeout) {
			return r.errTimeout
		}
		return r.ctx.Err()
	}
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err
	}
	return RemoteErrorf("%.*s", maxQuoteRunes, r.Quote(err.Error()))
}

// secrets are the values in a request that must not appear in an error.
type secrets []string

func (s *secrets) addSettings(values []string) {
	for _, value := range values {
		// The store may echo a single value of a cookie header.
		for part := range strings.SplitSeq(value, ";") {
			if _, after, _ := strings.Cut(part, "="); len(after) >= minSecretLength {
				*s = append(*s, after)
			}
		}
		if len(value) >= minSecretLength {
			*s = append(*s, value)
		}
	}
}

// addAuthorization takes the value of a header such as Authorization.
func (s *secrets) addAuthorization(value string) {
	scheme, token, _ := strings.Cut(value, " ")
	if token != "" {
		*s = append(*s, token)
	}
	if !strings.EqualFold(scheme, "Basic") {
		return
	}
	login, _ := base64.StdEncoding.DecodeString(token)
	// A token is sometimes given as a user without a password.
	if username, password, _ := strings.Cut(string(login), ":"); password != "" {
		*s = append(*s, password)
	} else if username != "" {
		*s = append(*s, username)
	}
}

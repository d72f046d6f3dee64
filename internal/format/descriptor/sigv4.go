package descriptor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"

	"github.com/aws/smithy-go"
	"github.com/prometheus/sigv4"
	"go.yaml.in/yaml/v3"
	"golang.org/x/sync/semaphore"
)

func (d *Descriptor) sigv4Keys(name string, node *yaml.Node) error {
	c := &sigv4.SigV4Config{Tags: map[string]string{}}
	d.sigv4 = c
	return checked(section(map[string]field{
		"region": text(&c.Region), "service_name": text(&c.ServiceName), "profile": text(&c.Profile),
		"access_key": text(&c.AccessKey), "secret_key": text((*string)(&c.SecretKey)),
		"role_arn": text(&c.RoleARN), "external_id": text(&c.ExternalID), "session_name": text(&c.SessionName),
		"tags": texts(func(key, value string) { c.Tags[key] = value }), "use_fips_sts_endpoint": boolean(&c.UseFIPSSTSEndpoint),
	}), c.Validate)(name, node)
}

// signer signs requests for AWS. Prometheus's round tripper fetches credentials when it is made,
// so signer makes it at the first request.
// It is then kept, so a change to AWS's own files applies when the descriptor is next loaded.
type signer struct {
	settings *sigv4.SigV4Config
	next     http.RoundTripper

	turn    *semaphore.Weighted // guards signing
	signing http.RoundTripper
}

// sentKey is the context's key for the *secrets of a request that may be signed.
type sentKey struct{}

// sendError is a failure after signing.
type sendError struct{ error }

func (s *signer) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Header["Authorization"] != nil { // forwarded
		return s.next.RoundTrip(r)
	}
	signing, err := s.get(r.Context())
	if err != nil {
		return nil, credentialsError(err)
	}
	r = r.Clone(r.Context())
	delete(r.Header, retryHeader) // it would be signed, but not sent
	if r.Body == http.NoBody {
		r.Body = nil // the library would make it a body of unknown length
	}
	reply, err := signing.RoundTrip(r)
	if failed, sent := errors.AsType[sendError](err); sent || err == nil {
		return reply, failed.error
	}
	// The library's fetch of credentials may still hang, and later requests would wait for it.
	if s.turn.TryAcquire(1) {
		s.signing = nil
		s.turn.Release(1)
	}
	return nil, credentialsError(err)
}

func (s *signer) get(ctx context.Context) (_ http.RoundTripper, err error) {
	if err := s.turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.turn.Release(1)
	if s.signing == nil {
		s.signing, err = sigv4.NewSigV4RoundTripper(s.settings, roundTripFunc(s.send), sigv4.WithContext(ctx))
	}
	return s.signing, err
}

var signedSecret = regexp.MustCompile(`(?:Credential|Signature)=([^/,]+)`)

// send sends the library's signed copy of a request, and records its credentials so that errors withhold them.
func (s *signer) send(r *http.Request) (*http.Response, error) {
	sent := r.Context().Value(sentKey{}).(*secrets)
	sent.addSettings(r.Header["X-Amz-Security-Token"])
	for _, match := range signedSecret.FindAllStringSubmatch(r.Header.Get("Authorization"), -1) {
		sent.addSettings(match[1:])
	}
	r.Header[retryHeader] = nil
	reply, err := s.next.RoundTrip(r)
	if err != nil {
		return nil, sendError{err}
	}
	return reply, nil
}

// credentialsError drops the library's text, which may quote the output of a program that prints credentials.
func credentialsError(err error) error {
	if refusal, ok := errors.AsType[smithy.APIError](err); ok && plainWord.MatchString(refusal.ErrorCode()) {
		return fmt.Errorf("sigv4: AWS gives no credentials: %s", refusal.ErrorCode())
	}
	return errors.New("sigv4: no credentials or no region are found: give access_key, secret_key and region, or put them where AWS's tools look")
}

package descriptor

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"

	"github.com/golang-jwt/jwt/v5"
	"github.com/prometheus/common/config"
	"go.yaml.in/yaml/v3"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/sync/semaphore"
)

// This file gets tokens from the sources that Prometheus uses. Prometheus's round tripper for them
// isn't used: it waits for a token without limit, follows any redirect, and quotes the endpoint's errors.

const jwtGrant = "urn:ietf:params:oauth:grant-type:jwt-bearer"

// oauthSettings are the section "oauth2".
type oauthSettings struct {
	config.JwtGrantTypeConfig // its Subject is the client's id
	transport
	grant       string
	secret, key secret
}

func (d *Descriptor) oauthKeys(dir string) field {
	return func(name string, node *yaml.Node) error {
		o := &oauthSettings{transport: defaultTransport()}
		d.oauth, o.SigningAlgorithm, o.EndpointParams = o, jwt.SigningMethodRS256, url.Values{}
		err := checked(section(o.withKeys(map[string]field{
			"client_id": text(&o.Subject), "client_secret": o.secret.inline(), "client_secret_file": o.secret.inFile(dir),
			"token_url": scalar(o.setTokenURL), "grant_type": text(&o.grant),
			"scopes": list(scalar(func(_, scope string) error {
				o.Scopes = append(o.Scopes, scope)
				return nil
			})),
			"endpoint_params": texts(o.EndpointParams.Set),

			"client_certificate_key": o.key.inline(), "client_certificate_key_file": o.key.inFile(dir), "client_certificate_key_id": text(&o.PrivateKeyID),
			"iss": text(&o.Iss), "audience": text(&o.Audience), "signature_algorithm": scalar(o.setAlgorithm),
			"claims": func(_ string, claims *yaml.Node) error {
				if claims.Decode(&o.PrivateClaims) != nil {
					return errorAt(claims, "claims must hold keys with values")
				}
				return nil
			},
		}, dir)), o.check)(name, node)
		return cmp.Or(err, o.checkProxy(node))
	}
}

func (o *oauthSettings) setTokenURL(_, text string) error {
	if o.TokenURL = text; parseURL(text, "http", "https") == nil {
		return errors.New("the value must look like https://host/token, with special characters percent-encoded")
	}
	return nil
}

func (o *oauthSettings) setAlgorithm(_, name string) error {
	if o.SigningAlgorithm, _ = jwt.GetSigningMethod(name).(*jwt.SigningMethodRSA); o.SigningAlgorithm == nil {
		return errors.New("the value must be one of RS256, RS384, RS512")
	}
	return nil
}

func (o *oauthSettings) check() error {
	switch {
	case o.Subject == "" || o.TokenURL == "":
		return errors.New("it needs client_id and token_url")
	case !slices.Contains([]string{"", "client_credentials", jwtGrant}, o.grant):
		return errors.New("grant_type must be client_credentials or " + jwtGrant)
	case o.key.given() != (o.grant == jwtGrant):
		return errors.New("client_certificate_key or its file goes with grant_type " + jwtGrant + ": give both or neither")
	case o.key.given():
		o.secret, o.Iss = o.key, cmp.Or(o.Iss, o.Subject)
	}
	return nil
}

// tokens keeps the token of one descriptor until it expires or the client's secret changes.
type tokens struct {
	*oauthSettings
	endpoint http.RoundTripper

	turn   *semaphore.Weighted // guards the rest, and is held while a token is fetched
	token  *oauth2.Token
	gotFor string // the secret
}

func newTokens(o *oauthSettings) (*tokens, error) {
	endpoint, err := o.open()
	if err != nil {
		return nil, fmt.Errorf("oauth2: %w", err)
	}
	return &tokens{oauthSettings: o, endpoint: endpoint, turn: semaphore.NewWeighted(1)}, nil
}

func (t *tokens) authorize(request *http.Request) error {
	secret, err := t.secret.read()
	if err != nil {
		return err
	}
	if err := t.turn.Acquire(request.Context(), 1); err != nil {
		return err
	}
	defer t.turn.Release(1)
	if !t.token.Valid() || t.gotFor != secret {
		token, err := t.fetch(request.Context(), secret)
		if err != nil {
			return fmt.Errorf("oauth2: %w", err)
		}
		t.token, t.gotFor = token, secret
	}
	t.token.SetAuthHeader(request)
	return nil
}

// fetch gets a token. Its errors hold no text from the endpoint, which could echo a secret in any encoding.
func (t *tokens) fetch(ctx context.Context, secret string) (*oauth2.Token, error) {
	var asked bool
	var failed error
	client := &http.Client{CheckRedirect: checkRedirect, Transport: roundTripFunc(func(r *http.Request) (reply *http.Response, _ error) {
		r = r.Clone(ctx) // the JWT token source sends its request without a context
		r.Header.Set("User-Agent", userAgent)
		asked = true
		reply, failed = t.endpoint.RoundTrip(r)
		return reply, failed
	})}
	token, err := t.source(context.WithValue(ctx, oauth2.HTTPClient, client), secret).Token()
	refusal, refused := errors.AsType[*oauth2.RetrieveError](err)
	_, unreachable := errors.AsType[*net.OpError](failed)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](failed)
	switch {
	case err == nil && token.AccessToken != "":
		return token, nil
	case !asked:
		return nil, errors.New("no request can be made: check endpoint_params, and that a key is RSA, in PEM")
	case unreachable || untrusted:
		return nil, fmt.Errorf("token_url can't be reached: %w", failed)
	case failed != nil:
		return nil, errors.New("token_url gave no reply: check it, and the tls_config and proxy of oauth2")
	case refused && slices.Contains(standardErrors, refusal.ErrorCode):
		return nil, fmt.Errorf("token_url answered %d, %s: check the credentials", refusal.Response.StatusCode, refusal.ErrorCode)
	case refused:
		return nil, fmt.Errorf("token_url answered %d %s", refusal.Response.StatusCode, http.StatusText(refusal.Response.StatusCode))
	}
	return nil, errors.New("the reply of token_url holds no token")
}

// standardErrors are the codes of RFC 6749, section 5.2.
var standardErrors = []string{"invalid_request", "invalid_client", "invalid_grant", "unauthorized_client", "unsupported_grant_type", "invalid_scope"}

func (o *oauthSettings) source(ctx context.Context, secret string) oauth2.TokenSource {
	if o.grant == jwtGrant {
		signed := o.JwtGrantTypeConfig
		signed.PrivateKey = []byte(secret)
		return signed.TokenSource(ctx)
	}
	return (&clientcredentials.Config{
		ClientID: o.Subject, ClientSecret: secret, TokenURL: o.TokenURL, Scopes: o.Scopes, EndpointParams: o.EndpointParams,
	}).TokenSource(ctx)
}

package descriptor

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/timesplice/timesplice/shardstore"
)

func echoAuthorization(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/fail" {
		http.Error(w, fmt.Sprint(r.Header), http.StatusInternalServerError)
		return
	}
	fmt.Fprint(w, r.Header.Get("Authorization"))
}

func expectReply(t *testing.T, c *Client, r Request, want string) {
	t.Helper()
	if got, err := fetch(t.Context(), c, r); got != want || err != nil {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
}

func expectFailure(t *testing.T, c *Client, r Request, mention string) {
	t.Helper()
	_, err := fetch(t.Context(), c, r)
	if !errors.Is(err, shardstore.ErrRemote) || errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), mention) || strings.Contains(err.Error(), "s3cr3t") {
		t.Errorf("got %v, want %q", err, mention)
	}
}

func hang(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

func rsaKey(t *testing.T, dir string) *rsa.PrivateKey {
	key, err := rsa.GenerateKey(rand.Reader, 1024)
	must(t, err)
	write(t, dir, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})))
	return key
}

const signedGrant = "grant_type: '" + jwtGrant + "', client_certificate_key_file: key.pem"

func TestOAuth2(t *testing.T) {
	dir, store := t.TempDir(), serve(t, echoAuthorization)
	key := rsaKey(t, dir)
	var issued atomic.Int32
	endpoint := serve(t, func(w http.ResponseWriter, r *http.Request) {
		id, secret, _ := r.BasicAuth()
		claims := jwt.MapClaims{}
		if _, err := jwt.ParseWithClaims(r.FormValue("assertion"), claims, func(*jwt.Token) (any, error) { return &key.PublicKey, nil }); err == nil {
			id, secret = fmt.Sprint(claims["iss"]), fmt.Sprint(claims["team"])
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"%d/%s/%s/%s","expires_in":%s}`, issued.Add(1), id, secret, r.FormValue("scope"), r.FormValue("life"))
	})
	settings := "forward_headers: [Authorization]\noauth2: {client_id: me, token_url: " + endpoint + ", "
	c := client(t, dir, store, settings+"client_secret_file: secret, scopes: [a, b], endpoint_params: {life: 3600}}")
	expectReply(t, c, Request{Incoming: http.Header{"Authorization": {"Theirs"}}}, "Theirs")
	write(t, dir, "secret", "one\n")
	expectReply(t, c, Request{}, "Bearer 1/me/one/a b")
	expectReply(t, c.Under("x"), Request{}, "Bearer 1/me/one/a b")
	write(t, dir, "secret", "s3cr3t")
	expectReply(t, c, Request{}, "Bearer 2/me/s3cr3t/a b")
	expectFailure(t, c, Request{Path: "/fail"}, "withheld")

	c = client(t, dir, store, settings+signedGrant+", claims: {team: blue}, endpoint_params: {life: 1}}")
	expectReply(t, c, Request{}, "Bearer 3/me/blue/")
	expectReply(t, c, Request{}, "Bearer 4/me/blue/")
	write(t, dir, "key.pem", "s3cr3t")
	expectFailure(t, c, Request{}, "RSA, in PEM")
}

func TestTokenEndpointFails(t *testing.T) {
	dir, unasked := t.TempDir(), serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request went to the wrong server") })
	rsaKey(t, dir)
	answers := func(code int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Location", unasked)
			w.WriteHeader(code)
			fmt.Fprint(w, body)
		}
	}
	for mention, handler := range map[string]http.HandlerFunc{
		"answered 401":   answers(http.StatusUnauthorized, `{"error":"invalid_client","error_description":"s3cr3t"}`),
		"answered 404":   answers(http.StatusNotFound, `{"error":"s3cr3t"}`),
		"answered 307":   answers(http.StatusTemporaryRedirect, ""),
		"holds no token": answers(http.StatusOK, `{"token":"s3cr3t"}`),
		"gave no reply":  func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"timeout":        hang,
	} {
		for _, grant := range []string{"client_secret: s3cr3t", signedGrant} {
			settings := "oauth2: {client_id: me, token_url: '" + serve(t, handler) + "?key=s3cr3t', " + grant + "}"
			if mention == "timeout" {
				settings += "\ntimeout: 50ms"
			}
			expectFailure(t, client(t, dir, unasked, settings), Request{}, mention)
		}
	}
}

// checkSignature signs what arrived once more, as AWS does.
func checkSignature(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	given := r.Header.Get("Authorization")
	parts := regexp.MustCompile(`Credential=(\w+)/.*SignedHeaders=([^,]+)`).FindStringSubmatch(given)
	if parts == nil || r.URL.Path == "/fail" {
		echoAuthorization(w, r)
		return
	}
	again := &http.Request{Method: r.Method, Host: r.Host, URL: r.URL, Header: http.Header{}, ContentLength: r.ContentLength}
	for name := range strings.SplitSeq(parts[2], ";") {
		if values := r.Header.Values(name); values != nil {
			again.Header[http.CanonicalHeaderKey(name)] = values
		}
	}
	at, _ := time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date"))
	credentials := aws.Credentials{AccessKeyID: parts[1], SecretAccessKey: "s3cr3t", SessionToken: r.Header.Get("X-Amz-Security-Token")}
	err := v4.NewSigner().SignHTTP(context.Background(), credentials, again, fmt.Sprintf("%x", sha256.Sum256(body)), "aps", "eu-west-1", at)
	fmt.Fprint(w, parts[1], " ", err == nil && again.Header.Get("Authorization") == given, " ", string(body))
}

func TestSigV4(t *testing.T) {
	var asked atomic.Int32
	dir, store := t.TempDir(), serve(t, checkSignature)
	sts := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if asked.Add(1); r.FormValue("ExternalId") != "right" {
			http.Error(w, "<ErrorResponse><Error><Code>AccessDenied</Code><Message>s3cr3t</Message></Error></ErrorResponse>", http.StatusForbidden)
			return
		}
		fmt.Fprint(w, "<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>ROLE</AccessKeyId><SecretAccessKey>s3cr3t</SecretAccessKey>",
			"<SessionToken>s3cr3t-session</SessionToken><Expiration>2200-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>")
	})
	none := filepath.Join(dir, "none")
	for name, value := range map[string]string{
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": none, "AWS_SHARED_CREDENTIALS_FILE": none, "AWS_ENDPOINT_URL_STS": sts,
		"AWS_PROFILE": "", "AWS_REGION": "", "AWS_DEFAULT_REGION": "",
	} {
		t.Setenv(name, value)
	}
	const keys = "sigv4: {access_key: STATIC, secret_key: s3cr3t"
	const role = keys + ", region: eu-west-1, role_arn: 'arn:aws:iam::000000000000:role/reader', external_id: "

	c := client(t, dir, store+"?a=b+c", keys+", region: eu-west-1}\nheaders: {X-Tenant: t}\nforward_headers: [Authorization]")
	expectReply(t, c, Request{Path: "/a%20b", Query: url.Values{"match[]": {`{a="b c"}`}}}, "STATIC true ")
	expectReply(t, c, Request{Body: []byte("body")}, "STATIC true body")
	expectReply(t, c, Request{Incoming: http.Header{"Authorization": {"Theirs"}}}, "Theirs")
	expectFailure(t, client(t, dir, store, keys+"}"), Request{}, "no region")

	if c = client(t, dir, store, role+"right}"); asked.Load() != 0 {
		t.Error("opening a descriptor fetched credentials")
	}
	expectReply(t, c, Request{}, "ROLE true ")
	if expectFailure(t, c, Request{Path: "/fail"}, "withheld"); asked.Load() != 1 {
		t.Errorf("credentials were fetched %d times", asked.Load())
	}
	expectFailure(t, client(t, dir, store, role+"wrong}"), Request{}, "AccessDenied")
}

func TestProxies(t *testing.T) {
	store := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Proto) }))
	store.EnableHTTP2 = true
	store.StartTLS()
	defer store.Close()
	plain := serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "direct") })
	proxy := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect {
			fmt.Fprint(w, r.RequestURI, " ", r.Header.Get("Proxy-Authorization"))
			return
		}
		near, _, _ := http.NewResponseController(w).Hijack()
		defer near.Close()
		if key := r.Header.Get("X-Key"); key != "right" {
			fmt.Fprintf(near, "HTTP/1.1 403 %s\r\n\r\n", key)
		} else if far, err := net.Dial("tcp", store.Listener.Addr().String()); err == nil {
			defer far.Close()
			fmt.Fprint(near, "HTTP/1.1 200 OK\r\n\r\n")
			go func() { _, _ = io.Copy(near, far) }()
			_, _ = io.Copy(far, near)
		}
	})
	dir, tunnel := t.TempDir(), "tls_config: {insecure_skip_verify: true}\nproxy_url: "+proxy+"\nproxy_connect_header: "
	expectReply(t, client(t, dir, plain, "proxy_url: "+strings.Replace(proxy, "//", "//u:p@", 1)), Request{Path: "/a"}, plain+"/a Basic dTpw")
	expectReply(t, client(t, dir, plain, "no_proxy: 127.0.0.1\nproxy_url: "+proxy), Request{}, "direct")
	expectReply(t, client(t, dir, store.URL, tunnel+"{X-Key: [right]}"), Request{}, "HTTP/2.0")
	expectReply(t, client(t, dir, store.URL, tunnel+"{X-Key: [right]}\nenable_http2: false"), Request{}, "HTTP/1.1")
	expectFailure(t, client(t, dir, store.URL, tunnel+"{X-Key: [s3cr3t]}"), Request{}, "withheld")

	// The environment's proxy never applies to loopback, so this only looks at the choice.
	t.Setenv("HTTP_PROXY", proxy)
	t.Setenv("NO_PROXY", "other.test")
	choose := client(t, dir, plain, "proxy_from_environment: true").descriptor.transport.Proxy()
	if got, err := choose(&http.Request{URL: &url.URL{Scheme: "http", Host: "store.test"}}); err != nil || fmt.Sprint(got) != proxy {
		t.Errorf("the proxy is %v (%v)", got, err)
	}
}

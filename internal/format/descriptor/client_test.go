package descriptor

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
)

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func client(t *testing.T, dir, url, more string) *Client {
	t.Helper()
	d, err := load(write(t, dir, "a.shard.yaml", "kind: prometheus\nurl: "+url+"\n"+more))
	must(t, err)
	c, err := NewClient(d)
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

func fetch(ctx context.Context, c *Client, r Request) (string, error) {
	reply, err := c.Do(ctx, r)
	if err != nil {
		return "", err
	}
	defer reply.Close()
	if reply.StatusCode != http.StatusOK {
		return "", reply.Unwanted(nil)
	}
	body, err := io.ReadAll(reply)
	return string(body), err
}

func TestWhatIsSent(t *testing.T) {
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.RequestURI, r.Header["Authorization"], r.Header["X-Tenant"], r.Header["Cookie"])
	})
	dir := t.TempDir()
	write(t, dir, "token", "one\n")
	incoming := http.Header{"Authorization": {"Theirs x"}, "X-Tenant": {"t"}, "Cookie": {"c"}}
	for _, c := range [][3]string{
		{url, "", "/a%2Fb[] [] []"},
		{url + "/prefix/?key=k", "", "/prefix/a%2Fb?key=k[] [] []"},
		{strings.Replace(url, "//", "//u:p@", 1), "", "/a%2Fb[Basic dTpw] [] []"},
		{url, "basic_auth: {username: u, password_file: token}", "/a%2Fb[Basic dTpvbmU=] [] []"},
		{url, "bearer_token: 0123\nheaders: {x-tenant: 007}", "/a%2Fb[Bearer 0123] [007] []"},
		{url, "http_headers: {x-tenant: {values: [a], secrets: [b], files: [token]}}", "/a%2Fb[] [a b one] []"},
		{url, "authorization: {type: Token, credentials_file: token}", "/a%2Fb[Token one] [] []"},
		{url, "bearer_token: ours\nforward_headers: [authorization, x-tenant]", "/a%2Fb[Theirs x] [t] []"},
	} {
		if got, err := fetch(t.Context(), client(t, dir, c[0], c[1]), Request{Path: "/a%2Fb", Incoming: incoming}); err != nil || got != c[2] {
			t.Errorf("%s: sent %s (%v), want %s", c[1], got, err, c[2])
		}
	}

	c := client(t, dir, url, "bearer_token_file: token")
	for _, token := range []string{"two", "three"} {
		write(t, dir, "token", token)
		if got, err := fetch(t.Context(), c, Request{}); !strings.Contains(got, "Bearer "+token) {
			t.Errorf("sent %s (%v), want the token %s", got, err, token)
		}
	}
}

func TestErrorsHoldNoCredentials(t *testing.T) {
	echo := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		http.Error(w, fmt.Sprintf("%s %q %q", r.RequestURI, r.Header, password), http.StatusInternalServerError)
	})
	aborts := serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	for _, url := range []string{echo, aborts} {
		for _, c := range [][2]string{
			{strings.Replace(url, "//", "//u:s3cr3t@", 1), ""}, {url + "?key=s3cr3t%2F", ""}, {url, `bearer_token: 's3cr3t"'`},
			{url, "bearer_token_file: s3cr3t"}, {url, "headers: {X-Key: s3cr3t}"}, {url, "forward_headers: [Cookie]"},
			{url, "http_headers: {X-Key: {secrets: [s3cr3t]}}"}, {url, "http_headers: {X-Key: {files: [s3cr3t]}}"},
			{url, "proxy_url: " + strings.Replace(url, "//", "//u:s3cr3t@", 1)},
		} {
			_, err := fetch(t.Context(), client(t, t.TempDir(), c[0], c[1]), Request{Incoming: http.Header{"Cookie": {"id=s3cr3t"}}})
			if !errors.Is(err, shardstore.ErrRemote) || strings.Contains(err.Error(), "s3cr3t") {
				t.Errorf("%q: got %v", c, err)
			}
		}
	}
}

func TestRedirects(t *testing.T) {
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed to another server") })
	c := client(t, t.TempDir(), serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/away":
			http.Redirect(w, r, elsewhere, http.StatusTemporaryRedirect)
		case "/loop":
			http.Redirect(w, r, "/loop", http.StatusTemporaryRedirect)
		case "/as-get":
			http.Redirect(w, r, "/here", http.StatusFound)
		case "/near":
			http.Redirect(w, r, "/here", http.StatusTemporaryRedirect)
		default:
			_, _ = io.Copy(w, r.Body)
		}
	}), "")
	if got, err := fetch(t.Context(), c, Request{Path: "/near", Body: []byte("x")}); got != "x" {
		t.Errorf("on the same server: got %q and %v", got, err)
	}
	if _, err := fetch(t.Context(), client(t, t.TempDir(), c.descriptor.url.String(), "follow_redirects: false"), Request{Path: "/near"}); err == nil {
		t.Error("follow_redirects is ignored")
	}
	for _, path := range []string{"/away", "/loop", "/as-get"} {
		if _, err := fetch(t.Context(), c, Request{Path: path, Body: []byte("x")}); err == nil || !strings.Contains(err.Error(), "redirect") {
			t.Errorf("%s: got %v", path, err)
		}
	}
}

func TestTLS(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	dir := t.TempDir()
	ca := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	write(t, dir, "ca.pem", ca)
	for settings, works := range map[string]bool{
		"{}": false, "{ca_file: ca.pem, min_version: TLS13}": true, "{ca_file: ca.pem, server_name: other.test}": false, "{insecure_skip_verify: true}": true,
		fmt.Sprintf("{ca: %q}", ca): true, "{ca_file: ca.pem, max_version: TLS11}": false,
	} {
		if _, err := fetch(t.Context(), client(t, dir, server.URL, "tls_config: "+settings), Request{}); (err == nil) != works {
			t.Errorf("%s: got %v", settings, err)
		}
	}
}

package objstore

import (
	"bytes"
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fixture is a prefix of its own in a MinIO, behind a proxy.
type fixture struct {
	*testing.T
	*testenv.Proxy
	server   *testenv.MinIO
	location Location
	cacheDir string
	store    Store
}

// restart opens the location with a new Opener.
func (x *fixture) restart(cacheBytes int64) {
	x.Helper()
	o := NewOpener(x.cacheDir, cacheBytes)
	x.Cleanup(func() { must(x, o.Close()) })
	var err error
	x.store, err = o.Open(x.location, "")
	must(x, err)
}

// add stores an object of random bytes, and opens it.
func (x *fixture) add(name string, size int) ([]byte, shardstore.File) {
	x.Helper()
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), name[0]}).Read(data)
	must(x, x.server.Put(strings.TrimPrefix(x.location.URL, "s3://")+"/"+name, data))
	return data, x.open(name)
}

func (x *fixture) open(name string) shardstore.File {
	x.Helper()
	files, err := x.store.List(x.Context(), "")
	must(x, err)
	f, err := x.store.Open(x.Context(), files[slices.IndexFunc(files, func(f shardstore.FileInfo) bool { return f.Name == name })])
	must(x, err)
	x.Requests()
	return f
}

func (x *fixture) read(f shardstore.File, data []byte, from, to int) {
	x.Helper()
	got := make([]byte, to-from)
	if err := f.ReadAt(x.Context(), got, int64(from)); err != nil || !bytes.Equal(got, data[from:to]) {
		x.Errorf("bytes [%d, %d) are wrong: %v", from, to, err)
	}
}

func (x *fixture) wantRequests(n int) {
	x.Helper()
	if got := x.Requests(); len(got) != n {
		x.Errorf("want %d requests, got %q", n, got)
	}
}

func (x *fixture) wantRemote(err error, text string) {
	x.Helper()
	if !errors.Is(err, shardstore.ErrRemote) || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), "synthetic-") {
		x.Errorf("want a remote failure with %q and no credential, got %v", text, err)
	}
}

func (x *fixture) list() error {
	_, err := x.store.List(x.Context(), "")
	return err
}

func TestBucket(t *testing.T) {
	server := testenv.StartMinIO(t, "lake", "public")
	for name, test := range map[string]func(*fixture){
		"names": testNames, "pages": testPages, "pinning": testPinning, "retries": testRetries, "failures": testFailures, "timeout": testTimeout,
		"credentials": testCredentials, "region": testRegion, "integrity": testIntegrity, "md5": testMD5, "tls": testTLS,
		"cache": testCache, "damage": testDamagedCache, "eviction": testEviction, "sharing": testSharedFetch, "concurrency": testConcurrentReads,
	} {
		t.Run(name, func(t *testing.T) {
			testenv.IsolateAWS(t)
			x := &fixture{T: t, Proxy: testenv.StartProxy(t, server.URL), server: server, cacheDir: filepath.Join(t.TempDir(), "cache")}
			x.location = Location{"s3://lake/" + name, S3{Endpoint: x.URL, AccessKeyID: testenv.MinIOKey, SecretAccessKey: testenv.MinIOSecret}}
			x.restart(1 << 30)
			test(x)
		})
	}
}

// testNames also holds a directory to the same behaviour.
func testNames(x *fixture) {
	names := []string{"a b+c", "d/100%25.csv", "d/day=2024-01-01T00:00/é&<x>", "d/q?#'", "d2", "e\x01", "empty"}
	must(x, x.server.Put("lake/names/d/", nil))
	must(x, x.server.Put("lake/names/d_$folder$", nil))
	must(x, x.server.Put("lake/names2/other", nil))
	for _, store := range []Store{x.store, Dir(x.TempDir())} {
		content := func(name string) string { return strings.TrimPrefix(name, "empty") }
		for _, name := range names {
			must(x, store.Put(x.Context(), name, strings.NewReader(content(name)), int64(len(content(name)))))
		}
		for dir, want := range map[string][]string{"": names, "d": names[1:4], "none": nil} {
			files, err := store.List(x.Context(), dir)
			must(x, err)
			var got []string
			for _, info := range files {
				got = append(got, info.Name)
				f, err := store.Open(x.Context(), info)
				must(x, err)
				x.read(f, []byte(content(info.Name)), 0, int(info.Size))
				if err := f.ReadAt(x.Context(), make([]byte, 1), info.Size); !errors.Is(err, io.EOF) {
					x.Errorf("%s: a read past the end gave %v", store, err)
				}
				must(x, f.Close())
			}
			if !slices.Equal(got, want) {
				x.Errorf("%s: %q lists %q", store, dir, got)
			}
		}
		for _, name := range append(names, "absent") {
			must(x, store.Delete(x.Context(), name))
		}
		if files, err := store.List(x.Context(), ""); err != nil || len(files) > 0 {
			x.Errorf("%s still lists %v, %v", store, files, err)
		}
	}
}

func testPages(x *fixture) {
	for i := range 1001 {
		must(x, x.server.Put(fmt.Sprintf("lake/pages/%04d", i), nil))
	}
	x.Inject(testenv.Every(2, testenv.Cut(200)))
	files, err := x.store.List(x.Context(), "")
	if err != nil || len(files) != 1001 || files[1000].Name != "1000" {
		x.Errorf("got %d files, %v", len(files), err)
	}
	x.wantRequests(4)
	x.Inject(testenv.Edit(func(_ http.Header, body []byte) []byte {
		return bytes.ReplaceAll(body, []byte("NextContinuationToken"), []byte("NextContinuationTokex"))
	}))
	x.wantRemote(x.list(), "next page")
}

func testPinning(x *fixture) {
	ignoring := func(w http.ResponseWriter, r *http.Request, _ http.Handler) { // a cache that has another version
		w.Header().Set("ETag", `"other"`)
		r.Header.Del("If-Match")
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(make([]byte, 3*pieceBytes)))
	}
	data, f := x.add("f", 3*pieceBytes)
	x.read(f, data, 0, 10)
	for _, change := range []func(){
		func() { x.Inject(ignoring) },
		func() { x.Inject(nil); must(x, x.server.Put("lake/pinning/f", make([]byte, len(data)))) },
		func() {
			x.read(x.open("f"), make([]byte, 10), 0, 10)
			must(x, x.server.Put("lake/pinning/f", []byte("short")))
		},
		func() { must(x, x.server.Delete("lake/pinning/f")) },
	} {
		change()
		if err := f.ReadAt(x.Context(), make([]byte, 10), 2*pieceBytes); !errors.Is(err, shardstore.ErrChanged) {
			x.Errorf("got %v", err)
		}
		x.read(f, data, 0, 10)
	}
}

func testRetries(x *fixture) {
	x.restart(0)
	data, f := x.add("f", 10*pieceBytes)
	for _, fault := range []testenv.Fault{testenv.Drop, testenv.Cut(10), testenv.Refuse(503, "SlowDown"), testenv.Refuse(500, "InternalError")} {
		x.Inject(testenv.Every(2, fault))
		x.read(f, data, 5, len(data))
		must(x, x.store.Put(x.Context(), "g", bytes.NewReader(data), int64(len(data))))
	}
	x.Requests()
	x.Inject(testenv.Cut(pieceBytes + 1)) // more often than there are attempts
	x.read(f, data, 0, len(data))
	x.wantRequests(10)
}

func testFailures(x *fixture) {
	_, f := x.add("f", 3*pieceBytes)
	read := func() error { return f.ReadAt(x.Context(), make([]byte, 10), pieceBytes) }
	for want, fault := range map[string]testenv.Fault{
		"403 Forbidden: check the credentials": testenv.Refuse(403, testenv.MinIOKey),
		"create the bucket":                    testenv.Refuse(404, "NoSuchBucket"),
		"307 Temporary Redirect": func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			http.Redirect(w, r, x.URL+"/elsewhere", http.StatusTemporaryRedirect)
		},
		"names an S3 server": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { fmt.Fprint(w, "<html>Welcome</html>") },
	} {
		x.Inject(fault)
		x.wantRemote(x.list(), want)
		x.wantRemote(read(), want)
		x.wantRemote(x.store.Put(x.Context(), "g", strings.NewReader("g"), 1), want)
		x.wantRequests(3)
	}
	x.Inject(testenv.Edit(func(h http.Header, body []byte) []byte { h.Del("Content-Range"); return body }))
	x.wantRemote(read(), "isn't the range")
	x.Requests()

	x.Inject(testenv.Refuse(503, "SlowDown"))
	x.wantRemote(read(), "503")
	x.wantRequests(maxAttempts)
	x.Close()
	x.wantRemote(x.list(), "check that the server is up")
}

func testTimeout(x *fixture) {
	x.add("f", 10)
	x.location.S3.Timeout = 150 * time.Millisecond
	trickle := func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		for fmt.Fprint(w, "<ListBucketResult>"); r.Context().Err() == nil; time.Sleep(time.Millisecond) {
			fmt.Fprint(w, " ")
			_ = http.NewResponseController(w).Flush()
		}
	}
	for _, fault := range []testenv.Fault{trickle, testenv.Hang} {
		x.restart(0)
		x.Inject(fault)
		x.wantRemote(x.list(), "timeout of 150ms")
	}
	x.restart(0)
	x.wantRemote(x.store.Put(x.Context(), "g", strings.NewReader("g"), 1), "timeout of 150ms")
	x.location.S3.Timeout = 0
	x.restart(0)
	ctx, cancel := context.WithTimeout(x.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := x.store.List(ctx, ""); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, shardstore.ErrRemote) {
		x.Errorf("the caller's deadline gave %v", err)
	}
}

func testCredentials(x *fixture) {
	with := func(address string, s S3) error {
		x.location = Location{address, s}
		x.restart(0)
		return x.list()
	}
	x.wantRemote(with("s3://lake", S3{Endpoint: x.URL, AccessKeyID: testenv.MinIOKey, SecretAccessKey: "synthetic-wrong"}), "SignatureDoesNotMatch")
	x.wantRemote(with("s3://lake", S3{Endpoint: x.URL, AccessKeyID: "synthetic-wrong", SecretAccessKey: testenv.MinIOSecret}), "InvalidAccessKeyId")
	x.wantRemote(with("s3://lake", S3{Endpoint: x.URL}), "no credentials were found")
	x.wantRemote(with("s3://lake", S3{Endpoint: x.URL, Profile: "absent"}), "lack the profile")

	must(x, x.server.Publish("public"))
	for _, anonymous := range []bool{false, true} {
		must(x, with("s3://public/p", S3{Endpoint: x.URL, Anonymous: anonymous}))
		data, f := x.add("f", 10)
		x.read(f, data, 0, 10)
	}

	writeProfile := func(secret string) {
		text := fmt.Sprintf("[mine]\naws_access_key_id = %s\naws_secret_access_key = %s\n", testenv.MinIOKey, secret)
		must(x, os.WriteFile(os.Getenv("AWS_SHARED_CREDENTIALS_FILE"), []byte(text), 0o600))
	}
	writeProfile("synthetic-old")
	x.wantRemote(with("s3://lake/x", S3{Endpoint: x.URL, Profile: "mine"}), "renew")
	writeProfile(testenv.MinIOSecret)
	x.wantRemote(x.list(), "renew")
	x.store.(bucket).client.loaded.Load().searched.Store(new(time.Now().Add(-time.Minute)))
	must(x, x.list())

	x.Setenv("AWS_ACCESS_KEY_ID", testenv.MinIOKey)
	x.Setenv("AWS_SECRET_ACCESS_KEY", testenv.MinIOSecret)
	must(x, with("s3://lake/x", S3{Endpoint: x.URL}))
}

func testRegion(x *fixture) {
	x.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if strings.Contains(r.Header.Get("Authorization"), "/eu-west-1/") {
			pass.ServeHTTP(w, r)
			return
		}
		w.Header().Set("X-Amz-Bucket-Region", "eu-west-1")
		testenv.Refuse(301, "PermanentRedirect")(w, r, pass)
	})
	must(x, errors.Join(x.list(), x.list()))
	x.wantRequests(3)
}

func testTLS(x *fixture) {
	target, err := url.Parse(x.URL)
	must(x, err)
	server := httptest.NewUnstartedServer(httputil.NewSingleHostReverseProxy(target))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	x.location.S3.Endpoint = strings.Replace(x.URL, "http", "https", 1)
	x.restart(0)
	x.wantRemote(x.list(), "begin endpoint with http://")
	x.location.S3.Endpoint = server.URL
	x.restart(0)
	x.wantRemote(x.list(), "AWS_CA_BUNDLE")

	bundle := filepath.Join(x.TempDir(), "ca.pem")
	must(x, os.WriteFile(bundle, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	x.Setenv("AWS_CA_BUNDLE", bundle)
	x.restart(0)
	data := bytes.Repeat([]byte("large"), 1<<20)
	must(x, x.store.Put(x.Context(), "f", bytes.NewReader(data), int64(len(data))))
	x.read(x.open("f"), data, 0, len(data))
}

func testIntegrity(x *fixture) {
	x.Inject(testenv.Every(100, func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Header.Get("Content-Md5") == "" {
			x.Error("the upload has no checksum")
		}
		r.Body = io.NopCloser(strings.NewReader("wrong"))
		pass.ServeHTTP(w, r)
	}))
	must(x, x.store.Put(x.Context(), "f", strings.NewReader("right"), 5))
	x.wantRequests(2)
	x.read(x.open("f"), []byte("right"), 0, 5)
}

func testMD5(x *fixture) {
	var spoiled byte
	spoil := testenv.Edit(func(_ http.Header, body []byte) []byte { spoiled++; body[0] += spoiled; return body })
	data, f := x.add("small", 100)
	x.Inject(spoil)
	if err := f.ReadAt(x.Context(), make([]byte, 1), 0); !errors.Is(err, ErrCorrupted) {
		x.Errorf("got %v", err)
	}
	x.wantRequests(downloads)
	x.Inject(testenv.Every(100, spoil))
	x.read(f, data, 0, 100)
	x.wantRequests(2)

	// The ETag only looks like an MD5.
	const etag = "0123456789abcdef0123456789abcdef"
	for encryption, requests := range map[string]int{"aws:kms": 1, "AES256": 2} {
		x.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			w.Header().Set("ETag", `"`+etag+`"`)
			w.Header().Set("X-Amz-Server-Side-Encryption", encryption)
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
		})
		f, err := x.store.Open(x.Context(), shardstore.FileInfo{Name: encryption, Size: 100, Version: etag})
		must(x, err)
		x.read(f, data, 0, 100)
		x.wantRequests(requests)
	}

	x.Inject(nil)
	data, f = x.add("large", 3*pieceBytes)
	x.Inject(testenv.Every(100, spoil))
	for _, want := range []error{ErrCorrupted, nil} {
		d := NewDownload(f)
		must(x, d.ReadAt(x.Context(), make([]byte, 10), 0))
		if err := d.Confirm(x.Context(), false); !errors.Is(err, want) {
			x.Errorf("got %v, want %v", err, want)
		}
	}
	x.read(f, data, 0, len(data))
}

func TestWritesGoOnDuringEviction(t *testing.T) {
	c := &cache{dir: t.TempDir(), limit: 100 * pieceBytes, evicting: make(chan struct{})} // it never ends
	o, data := &object{info: shardstore.FileInfo{Size: pieceBytes}}, make([]byte, pieceBytes)
	c.write(o, data, 0, true)
	if missing := c.read(o, data, 0); len(missing) > 0 {
		t.Errorf("the cache lacks %v", missing)
	}
}

func testCache(x *fixture) {
	data, f := x.add("f", segmentBytes+5*pieceBytes+7)
	x.read(f, data, segmentBytes-pieceBytes-1, segmentBytes+pieceBytes+1)
	x.wantRequests(1)
	x.read(f, data, segmentBytes-2*pieceBytes, segmentBytes+2*pieceBytes)
	x.wantRequests(0)
	x.read(f, data, 0, len(data))
	x.wantRequests(2)
	x.restart(1 << 30)
	f = x.open("f")
	x.read(f, data, 1, len(data))
	x.wantRequests(0)

	// A range has no checksum, so bytes that were spoiled on their way stay until a fresh read.
	data, f = x.add("g", pieceBytes+1)
	must(x, f.ReadAt(Fresh(x.Context()), make([]byte, 1), 0))
	x.Inject(testenv.Edit(func(_ http.Header, body []byte) []byte { return make([]byte, len(body)) }))
	x.read(f, make([]byte, 100), 0, 100)
	x.Inject(nil)
	must(x, f.ReadAt(Fresh(x.Context()), make([]byte, 1), 0))
	x.read(f, data, 0, 100)
	x.wantRequests(3)
}

// segments waits for any eviction.
func (x *fixture) segments() []string {
	x.store.(bucket).opener.cache.close()
	paths, err := filepath.Glob(filepath.Join(x.cacheDir, "*"))
	must(x, err)
	return paths
}

func testDamagedCache(x *fixture) {
	data, f := x.add("f", 5*pieceBytes+7)
	x.add("other", len(data))
	must(x, x.open("other").ReadAt(x.Context(), make([]byte, len(data)), 0))
	other := x.segments()[0]
	x.read(f, data, 0, len(data))
	path := slices.DeleteFunc(x.segments(), func(p string) bool { return p == other })[0]
	flip := func(at int) func() error {
		return func() error {
			content, err := os.ReadFile(path)
			content[at] ^= 1
			return errors.Join(err, os.WriteFile(path, content, 0o600))
		}
	}
	for _, damage := range []func() error{
		flip(9), flip(tableBytes + 3), flip(tableBytes + 2*pieceBytes),
		func() error { return os.Truncate(path, tableBytes+pieceBytes+5) },
		func() error { return os.Rename(other, path) },
		func() error { return os.RemoveAll(x.cacheDir) },
	} {
		must(x, damage())
		x.Requests()
		x.read(f, data, 1, len(data)-1)
		x.read(f, data, 0, len(data))
		x.wantRequests(1)
	}
	must(x, errors.Join(os.RemoveAll(x.cacheDir), os.WriteFile(x.cacheDir, nil, 0o600))) // nothing can be written
	x.read(f, data, 0, len(data))
	x.read(f, data, 0, len(data))
	x.wantRequests(2)
}

func testEviction(x *fixture) {
	const limit = 20 * pieceBytes
	x.restart(limit)
	favourite, kept := x.add("favourite", pieceBytes)
	x.read(kept, favourite, 0, 1)
	for i := range 12 {
		var used int64
		for _, path := range x.segments() {
			info, err := os.Stat(path)
			must(x, err)
			must(x, os.Chtimes(path, time.Time{}, info.ModTime().Add(-time.Minute)))
			used += allocated(info)
		}
		if used > limit || i > 5 && used < limit/2 {
			x.Errorf("the cache takes %d of %d bytes", used, limit)
		}
		x.read(kept, favourite, 0, 1)
		x.wantRequests(1) // for the file that was added last
		data, f := x.add(fmt.Sprint(i), 3*pieceBytes)
		x.read(f, data, 0, len(data))
	}
}

func testSharedFetch(x *fixture) {
	data, f := x.add("f", 3*pieceBytes)
	arrived, readers := make(chan struct{}), sync.WaitGroup{}
	x.Inject(testenv.Every(100, func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		close(arrived)
		testenv.Hang(w, r, pass)
	}))
	ctx, cancel := context.WithCancel(x.Context())
	readers.Go(func() {
		if err := f.ReadAt(ctx, make([]byte, len(data)), 0); !errors.Is(err, context.Canceled) {
			x.Errorf("the cancelled read gave %v", err)
		}
	})
	<-arrived
	for range 8 {
		readers.Go(func() { x.read(f, data, 0, len(data)) })
	}
	time.Sleep(20 * time.Millisecond)
	x.wantRequests(1)
	cancel() // another reader takes over
	readers.Wait()
	x.wantRequests(1)
}

// testConcurrentReads has two Openers share a directory that is too small.
func testConcurrentReads(x *fixture) {
	data, _ := x.add("f", 2*segmentBytes+12345)
	var readers sync.WaitGroup
	for opener := range uint64(2) {
		x.restart(segmentBytes)
		f := x.open("f")
		for reader := range uint64(4) {
			readers.Go(func() {
				for r, i := rand.New(rand.NewPCG(opener, reader)), 0; i < 40; i++ {
					from := r.IntN(len(data))
					x.read(f, data, from, min(len(data), from+r.IntN(1<<r.IntN(20))))
				}
			})
		}
	}
	readers.Wait()
}

func TestEndpointFromEnvironment(t *testing.T) {
	testenv.IsolateAWS(t)
	const endpoint = "http://127.0.0.1:9000"
	t.Setenv("AWS_ENDPOINT_URL", endpoint)
	s, err := new(client).session(t.Context()) // asks no server
	must(t, err)
	if o := s.api.Options(); s.endpoint != endpoint || !o.UsePathStyle || s.region != "us-east-1" {
		t.Errorf("got the endpoint %q, path style %t, region %q", s.endpoint, o.UsePathStyle, s.region)
	}
}

// BenchmarkWarmRead compares reads from the disk cache with those of a local file.
func BenchmarkWarmRead(b *testing.B) {
	testenv.IsolateAWS(b)
	server, opener, data := testenv.StartMinIO(b, "lake"), NewOpener(b.TempDir(), 1<<30), make([]byte, 32<<20)
	defer opener.Close()
	remote, err := opener.Open(Location{"s3://lake", S3{Endpoint: server.URL, AccessKeyID: testenv.MinIOKey, SecretAccessKey: testenv.MinIOSecret}}, "")
	must(b, err)
	stores, files := []Store{remote, Dir(b.TempDir())}, []shardstore.FileInfo{}
	read := func(i int, p []byte, offset int) time.Duration {
		began := time.Now()
		f, err := stores[i].Open(b.Context(), files[i])
		must(b, err)
		must(b, errors.Join(f.ReadAt(b.Context(), p, int64(offset)), f.Close()))
		return time.Since(began)
	}
	for i, store := range stores {
		must(b, store.Put(b.Context(), "f", bytes.NewReader(data), int64(len(data))))
		listed, err := store.List(b.Context(), "")
		must(b, err)
		files = append(files, listed...)
		read(i, data, 0)
	}
	for _, size := range []int{4 << 10, 128 << 10, 2 << 20} {
		b.Run(fmt.Sprint(size>>10, "KiB"), func(b *testing.B) {
			var cached, local []time.Duration
			for b.Loop() {
				offset := rand.N(len(data) - size)
				cached, local = append(cached, read(0, data[:size], offset)), append(local, read(1, data[:size], offset))
			}
			slices.Sort(cached)
			slices.Sort(local)
			b.ReportMetric(float64(cached[len(cached)/2]), "ns/op")
			b.ReportMetric(float64(cached[len(cached)/2])/float64(local[len(local)/2]), "x-local")
		})
	}
}

func TestLocation(t *testing.T) {
	for want, l := range map[string]Location{
		"or a path":        {URL: "https://key:SECRET@host/lake"},
		"belong under s3":  {URL: "s3://key:SECRET/x@lake/trips"},
		"alone":            {URL: "s3://lake/trips?secret=SECRET"},
		"name of a bucket": {URL: "s3:///trips"},
		"belongs in match": {URL: "s3://lake/*.parquet"},
		"between slashes":  {URL: "s3://lake/a/.."},
		"s3 is set":        {"lake/trips", S3{Region: "r"}},
		"no user":          {"s3://lake", S3{Endpoint: "http://key:SECRET@host"}},
		"must be a URL":    {"s3://lake", S3{Endpoint: "SECRET:9000"}},
		"region":           {"s3://lake", S3{Region: "SECRET/"}},
		"both":             {"s3://lake", S3{SecretAccessKey: "SECRET"}},
		"anonymous":        {"s3://lake", S3{Anonymous: true, Profile: "p"}},
	} {
		if err := l.Check(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

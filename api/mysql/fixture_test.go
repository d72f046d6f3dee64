//go:build gms_pure_go

package mysql_test

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	driver "github.com/go-sql-driver/mysql"
	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/api/mysql"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually polls, for long enough that only a fault makes it give up.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("waited in vain until " + what)
		}
	}
}

const (
	adminToken  = "secret-of-the-admin"
	readerToken = "secret-of-the-reader" // only for trips
)

// batches are synthetic trips. Each is sealed as a shard, and the active shard follows them.
var batches = []string{
	`{"id": "a", "start": "2024-01-05T08:00:00Z", "end": "2024-01-05T08:30:00Z", "zone": "Nørrebro", "fare": 12.5, "riders": 1, "member": true, "unix": 1704441600}
	{"id": "b", "start": "2024-01-20T09:00:00Z", "end": "2024-01-20T09:10:00Z", "zone": "🚲", "fare": 7.25, "riders": 2, "member": false, "unix": 1705741200}`,
	`{"id": "c", "start": "2024-02-03T10:00:00Z", "end": "2024-02-03T11:00:00Z", "zone": "east", "fare": 100, "member": true, "unix": 1706954400}
	{"id": "d", "start": "2024-02-03T10:20:00.000005Z", "end": "2024-02-03T10:40:00Z", "zone": "east", "fare": 0.1, "riders": 4, "unix": 1706955600}
	{"id": "e", "start": "2024-03-09T23:59:59Z", "end": null, "riders": 300, "member": false, "unix": 1710028799}`,
}

const odd = `{"id": "first", "start": "0001-01-01T00:00:00Z", "n": 9007199254740993, "ratio": 0.1, "doc": {"a": 1}}
	{"id": "last", "start": "9999-12-31T23:59:59.999999Z", "n": -1, "ratio": 1e300, "doc": [1]}`

// fixture is a server with two tokens, and the datasets trips, odd and faulty.
type fixture struct {
	*testing.T
	handler    http.Handler
	host, port string
	shard      faultyShard
	stop       func()

	logMutex sync.Mutex
	log      bytes.Buffer
}

func newFixture(t *testing.T, adjust ...func(*api.Options, *mysql.Options)) *fixture {
	f, dir := &fixture{T: t}, t.TempDir()
	for path, text := range map[string]string{"odd/dataset.yaml": "fields: {ratio: {type: float}, doc: {type: json}}", "faulty/one.faulty": "-"} {
		check(t, os.Mkdir(filepath.Join(dir, filepath.Dir(path)), 0o755))
		check(t, os.WriteFile(filepath.Join(dir, path), []byte(text), 0o644))
	}
	r := must(router.Open(dir, router.Options{Kinds: []shardstore.Kind{&f.shard}}))
	t.Cleanup(func() { check(t, r.Close()) })
	apiOpts, opts := api.Options{
		Tokens: []api.Token{{Name: "admin", Secret: adminToken, Role: api.Admin}, {Name: "reader", Secret: readerToken, Role: api.Read, Datasets: []string{"trips"}}},
		Logger: hclog.New(&hclog.LoggerOptions{Output: &f.log, Mutex: &f.logMutex, Level: hclog.Debug}),
	}, mysql.Options{}
	opts.Logger = apiOpts.Logger.Named("mysql")
	for _, adjust := range adjust {
		adjust(&apiOpts, &opts)
	}
	f.handler = api.New(r, apiOpts)
	for _, records := range batches {
		f.call(http.MethodPost, "/v1/datasets/trips/records", records)
		must(must(r.Dataset(t.Context(), "trips")).Seal(t.Context()))
	}
	f.call(http.MethodPost, "/v1/datasets/odd/records", odd)

	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	f.host, f.port, _ = net.SplitHostPort(listener.Addr().String())
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- mysql.Serve(ctx, listener, f.handler, opts) }()
	f.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		f.stop()
		if held := f.metric("http_held_bytes") + f.metric("http_requests_in_flight"); held != 0 || f.logged("secret-of") {
			t.Errorf("%d requests or bytes are still held, or the log has a token", held)
		}
	})
	return f
}

func (f *fixture) address() string { return net.JoinHostPort(f.host, f.port) }

func (f *fixture) try(method, path, body string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, "http://localhost"+path, strings.NewReader(body))
	r.SetBasicAuth("", adminToken)
	f.handler.ServeHTTP(w, r)
	return w
}

func (f *fixture) call(method, path, body string) string {
	w := f.try(method, path, body)
	if w.Code != http.StatusOK {
		f.Fatalf("%s %s: %d %s", method, path, w.Code, w.Body)
	}
	return w.Body.String()
}

// metric returns the value of a series. The scrape itself isn't counted as in flight.
func (f *fixture) metric(series string) int {
	_, rest, _ := strings.Cut(f.call(http.MethodGet, "/metrics", ""), "\ntimesplice_"+series+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, _ := strconv.ParseFloat(text, 64) // a missing series is zero
	if series == "http_requests_in_flight" {
		value--
	}
	return int(value)
}

func (f *fixture) logged(parts ...string) bool {
	f.logMutex.Lock()
	defer f.logMutex.Unlock()
	for line := range strings.Lines(f.log.String()) {
		found := true
		for _, part := range parts {
			found = found && strings.Contains(line, part)
		}
		if found {
			return true
		}
	}
	return false
}

func (f *fixture) dial(token, params string) (*sql.Conn, error) {
	config := must(driver.ParseDSN(fmt.Sprintf("anyone:%s@tcp(%s)/timesplice?%s", token, f.address(), params)))
	config.Logger = new(driver.NopLogger)
	db := sql.OpenDB(must(driver.NewConnector(config)))
	c, err := db.Conn(f.Context())
	f.Cleanup(func() {
		if c != nil {
			_ = c.Close() // the test may have broken it
		}
		_ = db.Close()
	})
	return c, err
}

func (f *fixture) connect(token, params string) *sql.Conn { return must(f.dial(token, params)) }

// answer returns the rows of each result, with a semicolon between rows, and then any error.
// With args, the driver prepares the statement.
func answer(ctx context.Context, c *sql.Conn, text string, args ...any) string {
	var lines []string
	rows, err := c.QueryContext(ctx, text, args...)
	for more := err == nil; more; more = rows.NextResultSet() {
		for rows.Next() {
			var cells []string
			values, pointers := make([]any, len(must(rows.Columns()))), []any{}
			for i := range values {
				pointers = append(pointers, &values[i])
			}
			if err := rows.Scan(pointers...); err != nil {
				panic(err)
			}
			for _, value := range values {
				switch v := value.(type) {
				case []byte:
					value = string(v)
				case time.Time:
					value = v.Format(time.RFC3339Nano)
				}
				cells = append(cells, fmt.Sprint(value))
			}
			lines = append(lines, strings.Join(cells, " "))
		}
	}
	if err == nil {
		err = errors.Join(rows.Err(), rows.Close())
	}
	if err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		lines = append(lines, first)
	}
	return strings.Join(lines, "; ")
}

// expect checks an answer, or only its beginning if want ends in three dots.
func (f *fixture) expect(c *sql.Conn, want, text string, args ...any) {
	f.Helper()
	got := answer(f.Context(), c, text, args...)
	if start, cut := strings.CutSuffix(want, "..."); got != want && (!cut || !strings.HasPrefix(got, start)) {
		f.Errorf("%.200s\n got %.400s\nwant %s", text, got, want)
	}
}

const faultyRecords = 20_000

// faultyShard is a kind with one shard, whose scans can be made to fail or hang before the last record.
type faultyShard struct {
	fails, hangs atomic.Bool
	hanging      atomic.Int32
}

func (s *faultyShard) Open(_ context.Context, path string) (shardstore.Shard, error) {
	if filepath.Ext(path) != ".faulty" {
		return nil, shardstore.ErrOtherKind
	}
	return s, nil
}

func (*faultyShard) Info() shardstore.Info {
	all := span.Range{End: faultyRecords}
	return shardstore.Info{ID: "one", Origin: "one", Kind: "faulty", External: true, Records: faultyRecords, Range: all, Reach: all}
}

func (*faultyShard) Verify(context.Context) error { return nil }
func (*faultyShard) Close() error                 { return nil }

func (s *faultyShard) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(s.Scan(ctx, q))
}

func (s *faultyShard) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return &faultyScan{shard: s, ctx: ctx, query: q}
}

type faultyScan struct {
	shard *faultyShard
	ctx   context.Context
	query shardstore.Query
	at    span.Time
	err   error
}

func (s *faultyScan) Next() *shardstore.Record {
	for s.at < faultyRecords && s.err == nil {
		r := &shardstore.Record{ID: "r", Start: s.at, End: s.at}
		switch s.at++; {
		case s.at == faultyRecords && s.shard.fails.Load():
			s.err = errors.New("the disk broke")
		case s.at == faultyRecords && s.shard.hangs.Load():
			s.shard.hanging.Add(1)
			for s.err = s.ctx.Err(); s.err == nil && s.shard.hangs.Load(); s.err = s.ctx.Err() {
				time.Sleep(time.Millisecond)
			}
			s.shard.hanging.Add(-1)
			s.at--
		case s.query.Matches(r):
			return r
		}
	}
	return nil
}

func (s *faultyScan) Err() error { return s.err }
func (*faultyScan) Close()       {}

const slowQuery = "SELECT max(microsecond(start)) FROM faulty"

// hang makes slowQuery hang, and returns once the statement that start sends does.
func (f *fixture) hang(start func() string) (result <-chan string) {
	f.call(http.MethodPost, "/v1/sql", slowQuery) // which finds the dataset's columns
	f.shard.hangs.Store(true)
	answered := make(chan string, 1)
	go func() { answered <- start() }()
	eventually(f.T, "the scan hangs", func() bool { return f.shard.hanging.Load() > 0 })
	return answered
}

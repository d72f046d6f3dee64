package api_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/timesplice/timesplice/api"
)

// beginPost sends the start of a body of that length.
func (f *fixture) beginPost(path string, length int, start string) *net.TCPConn {
	return f.dial(fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", path, length, start))
}

// await polls, for long enough that only a fault makes it give up.
func (f *fixture) await(what string, holds func(requests int, bytes int64) bool) {
	f.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(api.InFlight(f.Config.Handler)); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (f *fixture) overloaded(r reply, mention string) {
	f.Helper()
	if f.refused(r, http.StatusServiceUnavailable, "overloaded", mention); r.header.Get("Retry-After") == "" {
		f.Error("Retry-After is missing")
	}
}

func idle(requests int, bytes int64) bool { return requests == 0 && bytes == 0 }

func TestPromQLResultCountsAgainstTheCap(t *testing.T) {
	f := start(t, api.Options{MaxHeldBytes: 1 << 20})
	if err := os.Mkdir(filepath.Join(f.dir, "metrics"), 0o755); err != nil {
		t.Fatal(err)
	}
	f.ok("GET /api/v1/query?query=vector(1)[1000s:1s]", "")
	if r := f.do("GET /api/v1/query?query=vector(1)[100000s:1s]", ""); r.status != http.StatusUnprocessableEntity || !strings.Contains(r.body, "bytes of memory") {
		t.Errorf("%d %.200s", r.status, r.body)
	}
}

func TestFullServerRefusesAtOnce(t *testing.T) {
	f := start(t, api.Options{MaxRequests: 2})
	body := points(1)
	waiting := []*net.TCPConn{f.beginPost(base+"/records", len(body), ""), f.beginPost(base+"/records", len(body), "")}
	f.await("both", func(requests int, _ int64) bool { return requests == 2 })

	f.overloaded(f.do("GET /v1/datasets", ""), "2 requests")
	f.overloaded(f.readReply(f.beginPost(base+"/records", 100, "")), "2 requests") // its body isn't waited for
	if r := f.do("GET /api/v1/labels", ""); r.status != http.StatusServiceUnavailable || !strings.Contains(r.body, `"errorType":"unavailable"`) {
		t.Errorf("Prometheus's API: %d %s", r.status, r.body)
	}
	f.ok("GET /healthz", "")
	f.ok("GET "+base+"/held", "") // other nodes have room of their own

	for _, conn := range waiting {
		if _, err := io.WriteString(conn, body); err != nil || f.readReply(conn).status != http.StatusOK {
			t.Errorf("a request that was admitted failed: %v", err)
		}
	}
	f.await("the end", idle)
	f.ok("GET /v1/datasets", "")
}

func TestManySmallRequestsFit(t *testing.T) {
	const clients = 256
	f := start(t, api.Options{MaxHeldBytes: 1})
	f.ok("POST "+base+"/records", points(3))
	const body = `{"ranges": [[0, 2]], "result": "ids"}`
	var conns []*net.TCPConn
	for range clients {
		conns = append(conns, f.beginPost(base+"/batch", len(body), body[:9]))
	}
	f.await("all", func(requests int, _ int64) bool { return requests == clients })
	var finishing sync.WaitGroup
	for _, conn := range conns {
		finishing.Go(func() { _, _ = io.WriteString(conn, body[9:]) }) // a fault shows in the reply
	}
	finishing.Wait()
	for _, conn := range conns {
		if r := f.readReply(conn); r.status != http.StatusOK {
			t.Fatalf("%d %s", r.status, r.body)
		}
	}
}

func TestBodiesAndRepliesShareACap(t *testing.T) {
	f := start(t, api.Options{MaxHeldBytes: 4 << 20})
	wide := func(n int) string {
		return strings.Repeat(`{"start":0,"text":"`+strings.Repeat("x", 100_000)+`"}`+"\n", n)
	}
	f.ok("POST "+base+"/import", wide(60)) // it isn't held as a whole
	for _, r := range []reply{
		f.do("POST "+base+"/records", wide(50)),
		f.do("POST "+base+"/records", gzipped(t, wide(50))),
		f.do("POST "+base+"/records", gzipped(t, wide(50)), "Content-Encoding: gzip", zipped),
		f.do("POST "+base+"/records", "start\n"+strings.Repeat("2024-01-01\n", 50_000)), // small text, many records
		f.do("GET "+base+"/records", ""),
		f.do("GET "+base+"/join?with=d", "", acceptLines),
	} {
		f.refused(r, http.StatusRequestEntityTooLarge, "too_large", "4194304 bytes of memory")
	}
	f.await("the refused to leave", idle)

	hog := f.beginPost(base+"/records", 8<<20, wide(38))
	f.await("the hog", func(_ int, bytes int64) bool { return bytes > 3_750_000 })
	f.overloaded(f.do("POST "+base+"/records", gzipped(t, wide(15))), "nothing was written")
	f.overloaded(f.do("GET "+base+"/records?limit=15", ""), "4194304 bytes")
	f.ok("POST /v1/datasets/small/records", points(10)) // within the 32 KiB that are free of charge
	f.ok("GET /v1/datasets/small/records", "")
	if got := f.ok("GET "+base+"/records", "", acceptLines); strings.Count(got, "\n") != 59 {
		t.Error("the stream is short")
	}
	_ = hog.Close()
	f.await("the hog to leave", idle)
	f.ok("GET "+base+"/records?limit=15", "")
}

// Two posts of a third of the cap would take the process well beyond it.
func TestPostsAreChargedForWhatTheyTakeOfTheProcess(t *testing.T) {
	f := start(t, api.Options{MaxHeldBytes: 6 << 20})
	body := strings.Repeat(`{"start":0,"text":"`+strings.Repeat("x", 100_000)+`"}`+"\n", 20)
	first := f.beginPost(base+"/records", len(body)+1, body)
	f.await("the first", func(_ int, bytes int64) bool { return bytes > 4<<20 })
	f.overloaded(f.do("POST "+base+"/records", gzipped(t, body)), "nothing was written")
	f.ok("POST "+base+"/records", points(100))
	if _, err := io.WriteString(first, "\n"); err != nil || f.readReply(first).status != http.StatusOK {
		t.Errorf("the first failed: %v", err)
	}
	f.await("the end", idle)
}

// trickle sends a space now and then, until the connection or the test ends.
func trickle(t *testing.T, conn net.Conn) {
	var sending sync.WaitGroup
	t.Cleanup(sending.Wait)
	sending.Go(func() {
		for t.Context().Err() == nil {
			if _, err := io.WriteString(conn, " "); err != nil {
				return
			}
			time.Sleep(10 * time.Millisecond)
		}
	})
}

func TestTrickleIsDropped(t *testing.T) {
	f := start(t, api.Options{StallTimeout: 200 * time.Millisecond})
	f.ok("POST "+base+"/records", points(1))
	// The last two never read their bodies, which leaves the waiting to net/http.
	var conns []net.Conn
	for _, path := range []string{base + "/records", base + "/import", base + "/batch", "/prometheus/d/api/v1/query", "/healthz", "/nowhere"} {
		conns = append(conns, f.beginPost(path, 100_000, ""))
		trickle(t, conns[len(conns)-1])
	}
	for i, conn := range conns {
		_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
		if _, err := io.Copy(io.Discard, conn); err != nil && strings.Contains(err.Error(), "timeout") {
			t.Errorf("connection %d is still open", i)
		}
	}
	f.await("the end", idle)
}

func TestSteadyImportOutlastsTheStallTimeout(t *testing.T) {
	const stall, parts = time.Second, 60
	f := start(t, api.Options{StallTimeout: stall})
	body := points(6000)
	conn := f.beginPost(base+"/import", len(body), "")
	for i := range parts {
		time.Sleep(stall * 3 / 2 / parts)
		if _, err := io.WriteString(conn, body[len(body)*i/parts:len(body)*(i+1)/parts]); err != nil {
			t.Fatal(err)
		}
	}
	if r := f.readReply(conn); r.status != http.StatusOK {
		t.Errorf("%d %s", r.status, r.body)
	}
}

func TestSlowClientsGiveWayToOthers(t *testing.T) {
	f := start(t, api.Options{MaxRequests: 1, StallTimeout: 2 * time.Second})
	f.ok("POST "+base+"/import", strings.Repeat(`{"start":0,"text":"`+strings.Repeat("x", 100_000)+`"}`+"\n", 160))
	f.await("the import", idle)
	reader := f.dial("GET " + base + "/records HTTP/1.1\r\nHost: localhost\r\n" + acceptLines + "\r\n\r\n")
	f.await("the reader", func(requests int, _ int64) bool { return requests == 1 })
	// Left alone, the reader would have 20 s.
	for began := time.Now(); f.do("GET /v1/datasets", "").status != http.StatusOK; time.Sleep(20 * time.Millisecond) {
		if time.Since(began) > 19*time.Second {
			t.Fatal("the reader kept its place")
		}
	}
	if text, _ := io.ReadAll(reader); strings.HasSuffix(string(text), "\r\n0\r\n\r\n") {
		t.Error("the stream passed for whole")
	}
}

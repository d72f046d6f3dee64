package peer_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func hang(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body) // or the server wouldn't see the client leave
	<-r.Context().Done()
}

func TestFailedPeerCostsOnlyItsTime(t *testing.T) {
	for name, f := range map[string]fault{"down": down, "hung": hang} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			here, there, sealed := pair(t, "timeout: 500ms")
			there.remove(sealed[0])
			here.write(record("own", 10, 10))
			here.expect(span.All(), 3)
			there.fail(f)
			for _, restart := range []bool{false, true} {
				if restart {
					here.restart()
				}
				here.expect(between(0, 50), 1)
				here.expectFailure(instant(200), "there.shard.yaml")
			}
			count, stats, err := here.dataset().Count(t.Context(), router.Query{Range: span.All(), Partial: true})
			if count != 1 || len(stats.Missing) == 0 || err != nil {
				t.Errorf("the partial count is %d, %+v, %v", count, stats, err)
			}
			there.mend()
			here.rescan()
			here.expect(span.All(), 3)
		})
	}
}

func TestPeerThatNeverAnsweredFailsAllItsStatedTime(t *testing.T) {
	here, there := start(t, router.Options{}), start(t, router.Options{})
	there.fail(down)
	here.name("there", there, "start: 100")
	here.expect(between(0, 50), 0)
	here.expectFailure(instant(500), "there.shard.yaml")
}

func TestCopyNeverStandsInForItsOwner(t *testing.T) {
	here, there, sealed := pair(t)
	there.copyTo(here, sealed[1])
	there.write(record("late", 200, 200))
	here.expect(instant(200), 2)
	there.fail(down)
	here.expectFailure(instant(200), "there.shard.yaml/"+sealed[1])
	here.restart()
	here.expectFailure(instant(200), "there.shard.yaml")
}

func TestLostShardOfAPeer(t *testing.T) {
	here, there, sealed := pair(t)
	there.put(sealed[1]+"/manifest.json", "{")
	here.expectFailure(instant(200), "there.shard.yaml/"+sealed[1])
	here.expect(instant(100), 1)
}

func TestRetriesAreBounded(t *testing.T) {
	here, there, _ := pair(t)
	here.expect(instant(200), 1)
	var failures atomic.Int64
	there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if failures.Add(-1) >= 0 {
			http.Error(w, "no upstream", http.StatusBadGateway)
		} else {
			honest.ServeHTTP(w, r)
		}
	})
	failures.Store(2)
	here.expect(instant(200), 1)
	failures.Store(3)
	here.expectFailure(instant(200), "502")
}

// answering sends that body in place of the reply to a read.
func answering(body []byte) fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("Content-Type", nodewire.MediaType)
		_, _ = w.Write(body)
	}
}

func page(more bool, window int, records ...shardstore.Record) fault {
	var e nodewire.Encoder
	for i := range records {
		e.Add(window, &records[i])
	}
	return answering(e.End(more))
}

func TestLiesAreErrors(t *testing.T) {
	there := start(t, router.Options{})
	there.write(record("a", 1, 1), record("b", 2, 2))
	reader := there.members()[0].Shard.(shardstore.Reader)
	q := shardstore.Overlapping(between(0, 9))
	batch := shardstore.Batch{Windows: []shardstore.Window{{From: span.Min, StartsBefore: at(9)}, {}}}
	scans := func() (scan, each error) {
		_, scan = shardstore.Drain(reader.Scan(t.Context(), q))
		return scan, shardstore.ScanEach(t.Context(), reader, batch, func(int, *shardstore.Record) {})
	}
	badJSON := record("a", 1, 1)
	badJSON.Fields = []shardstore.Field{{Name: "f", Value: `1,"x":2`, Type: shardstore.JSON}}
	for name, f := range map[string]fault{
		"out of order":  page(false, 0, record("b", 2, 2), record("a", 1, 1)),
		"twice":         page(false, 0, record("a", 1, 1), record("a", 1, 1)),
		"too late":      page(false, 0, record("a", 9, 9)),
		"too early":     page(false, 0, record("a", -1, 0)),
		"reversed":      page(false, 0, record("a", 2, 1)),
		"no JSON":       page(false, 0, badJSON),
		"wrong window":  page(false, 7, record("a", 1, 1)),
		"endless":       page(true, 0),
		"the same page": page(true, 0, record("a", 1, 1)),
		"empty":         answering(nil),
		"a web page":    func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = io.WriteString(w, "<html>") },
		"huge": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("Content-Type", nodewire.MediaType)
			w.Header().Set("Content-Length", strconv.Itoa(1<<30))
		},
	} {
		there.fail(f)
		if scan, each := scans(); !errors.Is(scan, shardstore.ErrRemote) || !errors.Is(each, shardstore.ErrRemote) {
			t.Errorf("%s: the scan gives %v and the batch %v", name, scan, each)
		}
	}
	for cut := 1; cut < 12; cut++ {
		there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
			whole := httptest.NewRecorder()
			honest.ServeHTTP(whole, r)
			answering(whole.Body.Bytes()[:whole.Body.Len()-cut])(w, r, nil)
		})
		if scan, each := scans(); scan == nil || each == nil {
			t.Errorf("%d bytes short: the scan gives %v and the batch %v", cut, scan, each)
		}
	}
	for _, counts := range [][]int64{{1}, {1, 2, 3}, {1, -1}, make([]int64, 1000)} {
		there.fail(answering(nodewire.EncodeCounts(counts)))
		if got, err := shardstore.CountEach(t.Context(), reader, batch); !errors.Is(err, shardstore.ErrRemote) {
			t.Errorf("%d counts for 2 windows pass as %v, %v", len(counts), got, err)
		}
	}
}

func TestRubbishIsNoRoster(t *testing.T) {
	for _, body := range []string{`{}`, `[`, `{"version":"1","pieces":[{"id":"a","name":"a","origin":"a","range":[2,1]}]}`} {
		here, there := start(t, router.Options{}), start(t, router.Options{})
		there.fail(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, body)
		})
		here.name("there", there)
		here.expectFailure(span.All(), "there.shard.yaml", "not valid")
	}
	here, there := start(t, router.Options{}), start(t, router.Options{})
	here.put("there.shard.yaml", "kind: peer\nurl: "+there.URL+"/wrong")
	here.expectFailure(span.All(), "there.shard.yaml", "404")
}

func TestRubbishIsNoRead(t *testing.T) {
	_, there, _ := pair(t)
	q := shardstore.Overlapping(span.All())
	read := nodewire.Read{Request: q.Request()}
	whole := string(read.Encode())
	for n := range whole {
		reply, err := http.Post(there.URL+"/v1/datasets/d/held/scan", nodewire.MediaType, strings.NewReader(whole[:n]))
		must(t, err)
		if must(t, reply.Body.Close()); reply.StatusCode != http.StatusBadRequest {
			t.Errorf("the first %d bytes of a read get %s", n, reply.Status)
		}
	}
}

func TestShortPageFetchesLittle(t *testing.T) {
	here, there := start(t, router.Options{}), start(t, router.Options{})
	there.write(synthetic(20_000)...)
	here.name("there", there)
	here.expect(span.All(), 20_000)
	var bytes atomic.Int64
	there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		honest.ServeHTTP(w, r)
		n, _ := strconv.ParseInt(w.Header().Get("Content-Length"), 10, 64)
		bytes.Add(n)
	})
	before := there.requests.Load()
	_, err := here.dataset().Page(t.Context(), router.Query{Range: between(1, 1e6)}, 100)
	if sent := there.requests.Load() - before; sent != 1 || bytes.Load() > 16<<10 || err != nil {
		t.Errorf("%d requests for %d bytes, %v", sent, bytes.Load(), err)
	}
}

package promserver

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	streamed = "application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse"
	exported = "application/stream+json"
	goodLine = `{"metric":{"__name__":"up"},"values":[1],"timestamps":[1]}` + "\n"
)

func call(ctx context.Context, s shard, path string) (string, error) {
	reply, err := s.Call(ctx, path, nil)
	if err != nil {
		return "", err
	}
	defer reply.Close()
	body, err := io.ReadAll(reply)
	return string(body), err
}

func up(start, step int64, values ...float64) promtest.Series {
	return promtest.Floats(labels.FromStrings("__name__", "up"), start, step, values...)
}

// frame returns s as a frame, after edit has had its first chunk.
func frame(t *testing.T, s promtest.Series, edit func(*prompb.Chunk)) string {
	metas, err := storage.ExpandChunks(storage.NewSeriesToChunkEncoder(s.Storage()).Iterator(nil))
	must(t, err)
	series := &prompb.ChunkedSeries{Labels: prompb.FromLabels(s.Labels, nil)}
	for _, m := range metas {
		series.Chunks = append(series.Chunks, prompb.Chunk{
			MinTimeMs: m.MinTime, MaxTimeMs: m.MaxTime, Type: prompb.Chunk_Encoding(m.Chunk.Encoding()), Data: m.Chunk.Bytes(),
		})
	}
	if edit != nil {
		edit(&series.Chunks[0])
	}
	message, err := (&prompb.ChunkedReadResponse{ChunkedSeries: []*prompb.ChunkedSeries{series}}).Marshal()
	must(t, err)
	head := binary.BigEndian.AppendUint32(binary.AppendUvarint(nil, uint64(len(message))), crc32.Checksum(message, crc32.MakeTable(crc32.Castagnoli)))
	return string(head) + string(message)
}

// script is a server's reply to any request.
type script struct {
	status      int
	media, body string
	then        func(w http.ResponseWriter, r *http.Request, body string)
}

func hang(_ http.ResponseWriter, r *http.Request, _ string) { <-r.Context().Done() }
func abort(http.ResponseWriter, *http.Request, string)      { panic(http.ErrAbortHandler) }

func repeat(w http.ResponseWriter, _ *http.Request, body string) {
	for err := error(nil); err == nil; {
		_, err = io.WriteString(w, body)
	}
}

func (s script) open(t *testing.T, kind string, lines ...string) shard {
	return open(t, "kind: "+kind+"\n"+strings.Join(lines, "\n")+"\nurl: "+serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		if strings.Contains(r.URL.Path, "/status/") {
			http.NotFound(w, r)
			return
		}
		if s.status != 0 {
			w.Header().Set("Content-Type", s.media)
			w.WriteHeader(s.status)
			fmt.Fprint(w, s.body)
			w.(http.Flusher).Flush()
		}
		if s.then != nil {
			s.then(w, r, s.body)
		}
	}))
}

func TestFaultyReads(t *testing.T) {
	good := frame(t, up(1, 1, 1, 2, 3), nil)
	for name, c := range map[string]struct {
		kind  string
		reply script
		want  string
	}{
		"silent":           {"prometheus", script{then: hang}, "timeout of 300ms"},
		"hung midway":      {"prometheus", script{200, streamed, good, hang}, "timeout of 300ms"},
		"aborted":          {"prometheus", script{200, streamed, good, abort}, "EOF"},
		"cut short":        {"prometheus", script{200, streamed, good + good[:20], nil}, "breaks off"},
		"error appended":   {"prometheus", script{200, streamed, good + "cannot populate chunk 8\n", nil}, "breaks off"},
		"wrong checksum":   {"prometheus", script{200, streamed, good[:len(good)-1] + "?", nil}, "breaks off"},
		"oversized frame":  {"prometheus", script{200, streamed, "\xff\xff\xff\xff\x7f", nil}, "a frame claims"},
		"unknown encoding": {"prometheus", script{200, streamed, frame(t, up(1, 1, 1), func(c *prompb.Chunk) { c.Type = 99 }), nil}, "encoding 99"},
		"bad chunk":        {"prometheus", script{200, streamed, frame(t, up(1, 1, 1, 2), func(c *prompb.Chunk) { c.Data = c.Data[:5] }), nil}, "can't be decoded"},
		"a page":           {"prometheus", script{200, "text/html", "", nil}, "text/html"},
		"bad snappy":       {"prometheus", script{200, "application/x-protobuf", "\xff\xff\xff\x7fx", nil}, "claims to hold"},
		"no results":       {"prometheus", script{200, "application/x-protobuf", "\x00", nil}, "0 results"},
		"failed":           {"prometheus", script{500, "text/plain", "disk on fire", nil}, "disk on fire"},

		"export hung":      {"victoriametrics", script{200, exported, goodLine + goodLine[:9], hang}, "timeout of 300ms"},
		"export aborted":   {"victoriametrics", script{200, exported, goodLine, abort}, "EOF"},
		"export cut short": {"victoriametrics", script{200, exported, goodLine[:len(goodLine)-3], nil}, "no series"},
		"export error":     {"victoriametrics", script{200, exported, goodLine + "cannot read block\n", nil}, "no series"},
		"export uneven":    {"victoriametrics", script{200, exported, strings.Replace(goodLine, "[1]", "[1,2]", 1), nil}, "no series"},
		"export page":      {"victoriametrics", script{200, "text/html", "", nil}, "text/html"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			timeout := "timeout: 1m"
			if strings.Contains(c.want, "timeout") {
				timeout = "timeout: 300ms"
			}
			_, err := promtest.Select(t.Context(), c.reply.open(t, c.kind, timeout), 0, 10, promtest.Matchers(t, "up")...)
			if !errors.Is(err, shardstore.ErrRemote) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestFaultyLists(t *testing.T) {
	for _, body := range []string{
		``, `{}`, `[]`, `{"status":"success"}`, `{"status":"success","data":["a"`, `{"status":"success","data":["a"]`, `{"status":"success","data":{}}`,
		`{"status":"success","data":[1]}`, `{"status":"error","data":[]}`, `{"status":"success","data":[]}oops`, `{"status":"success","isPartial":true,"data":[]}`,
	} {
		q, err := script{200, "application/json", body, nil}.open(t, "prometheus").Querier(0, 10)
		must(t, err)
		if names, _, err := q.LabelNames(t.Context(), nil); !errors.Is(err, shardstore.ErrRemote) {
			t.Errorf("%s: got %q and %v", body, names, err)
		}
	}
}

func TestEndlessRepliesEnd(t *testing.T) {
	for _, c := range []struct {
		shard shard
		want  error
	}{
		{script{200, streamed, frame(t, up(1, 1, 1), nil), repeat}.open(t, "prometheus"), metrics.ErrBudget},
		{script{200, "application/x-protobuf", goodLine, repeat}.open(t, "prometheus"), metrics.ErrBudget},
		{script{200, exported, goodLine, repeat}.open(t, "victoriametrics"), metrics.ErrBudget},
		{script{200, exported, strings.Repeat("x", 1<<16), repeat}.open(t, "victoriametrics"), shardstore.ErrRemote},
	} {
		if _, err := promtest.Select(metrics.WithBudget(t.Context(), 1<<18), c.shard, 0, 10, promtest.Matchers(t, "up")...); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
}

func TestRepliesInAnyOrder(t *testing.T) {
	whole, other := up(1, 1, 1, 2, 3, 4), promtest.Floats(labels.FromStrings("__name__", "a"), 1, 1, 7)
	whole.Samples[3] = promtest.Stale(4)
	part := func(i, j int) promtest.Series {
		return promtest.Series{Labels: whole.Labels, Samples: whole.Samples[i:j]}
	}
	const selector = `{__name__=~".+"}`

	frames := frame(t, part(1, 4), nil) + frame(t, part(0, 2), nil) + frame(t, other, nil)
	holds(t, script{200, streamed, frames, nil}.open(t, "prometheus"), selector, []promtest.Series{whole, other})

	lines := `{"metric":{"__name__":"up"},"values":[null,-5,2,3],"timestamps":[4,2,2,3]}` + "\n" +
		`{"metric":{"__name__":"a"},"values":[7],"timestamps":[1]}` + "\n" + goodLine + goodLine
	holds(t, script{200, exported, lines, nil}.open(t, "victoriametrics"), selector, []promtest.Series{whole, other})

	all := []promtest.Series{whole, other, promtest.Histograms(labels.FromStrings("__name__", "h"), 1, 1, 3)}
	result := new(prompb.QueryResult)
	for _, ts := range promtest.Proto(all) {
		result.Timeseries = append(result.Timeseries, &ts)
	}
	message, err := (&prompb.ReadResponse{Results: []*prompb.QueryResult{result}}).Marshal()
	must(t, err)
	holds(t, script{200, "application/x-protobuf", string(snappy.Encode(nil, message)), nil}.open(t, "prometheus"), selector, all)
}

func TestQuotedCredentialsAreWithheld(t *testing.T) {
	for _, reply := range []script{
		{400, "application/json", `{"status":"error","errorType":"bad_data","error":"who is s3cr3t?"}`, nil},
		{500, "text/plain", "Bearer s3cr3t", nil},
		{200, "application/json", `{"status":"success","data":[],"warnings":["s3cr3t"]}`, nil},
	} {
		s := reply.open(t, "prometheus", "bearer_token: s3cr3t")
		q, err := s.Querier(0, 10)
		must(t, err)
		_, warnings, err := q.LabelNames(t.Context(), nil)
		told := fmt.Sprint(warnings.AsErrors(), err)
		if reply.status != http.StatusOK {
			told += fmt.Sprint(call(t.Context(), s, "/api/v1/query"))
		}
		if strings.Contains(told, "s3cr3t") || !strings.Contains(told, "withheld") {
			t.Errorf("told %s", told)
		}
	}
}

package api_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
)

func gzipped(t *testing.T, text string) string {
	var b strings.Builder
	w := gzip.NewWriter(&b)
	if _, err := io.WriteString(w, text); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestPostFormats(t *testing.T) {
	const (
		lines = `{"id":"a","start":"2024-01-01T00:00:00Z","k":"x"}` + "\n" + `{"id":"b","start":"2024-01-02T00:00:00Z","k":"y"}`
		csv   = "id,start,k\na,2024-01-01T00:00:00Z,x\nb,2024-01-02T00:00:00Z,y\n"
		want  = "id,start,end,k\na,2024-01-01T00:00:00Z,2024-01-01T00:00:00Z,x\nb,2024-01-02T00:00:00Z,2024-01-02T00:00:00Z,y"
		form  = "application/x-www-form-urlencoded"
	)
	array := "[" + strings.Replace(lines, "\n", ",", 1) + "]"
	f := start(t, api.Options{})
	for i, c := range [][2]string{
		{wire.JSONLines, lines}, {"Application/JSON; charset=utf-8", array}, {wire.CSV, csv},
		{"text/tab-separated-values", strings.ReplaceAll(csv, ",", "\t")},
		{"", lines}, {form, array}, {form, csv}, {wire.CSV, gzipped(t, csv)},
	} {
		path := fmt.Sprintf("/v1/datasets/d%d/records", i)
		if got := f.ok("POST "+path, c[1], "Content-Type: "+c[0]); got != `{"written":2}` {
			t.Errorf("%q: %s", c, got)
		}
		f.expect(path, want, acceptCSV)
	}
	if got := f.ok("POST "+base+"/records", "created\n2024-01-01T00:00:00Z\n"); !strings.Contains(got, "start: created") {
		t.Errorf("a guess wasn't stated: %s", got)
	}
	f.refused(f.do("POST "+base+"/records", `{"begin":"2024-01-01T00:00:00Z"}`), http.StatusBadRequest, "invalid", "start")
	if got := f.ok("POST "+base+"/records", "[]", "Content-Type: "+form); got != `{"written":0}` {
		t.Errorf("an empty array: %s", got)
	}
	r := f.do("POST "+base+"/records", strings.ReplaceAll(csv, "\n", ""), "Content-Type: "+form)
	f.refused(r, http.StatusBadRequest, "invalid", "--data-binary")
}

func TestRefusedPostsWriteNothing(t *testing.T) {
	f := start(t, api.Options{MaxPostBytes: 4096, MaxImportBytes: 4096, StallTimeout: 200 * time.Millisecond})
	for _, route := range []string{"/records", "/import"} {
		post := "POST " + base + route
		f.refused(f.do(post, points(2)+`{"start":5,"end":4}`), http.StatusBadRequest, "invalid", "line 3")
		f.refused(f.do(post, points(2)+`{"start":`), http.StatusBadRequest, "invalid", "nothing was written")
		f.refused(f.do(post, points(200)), http.StatusRequestEntityTooLarge, "too_large", "4096")
		f.refused(f.do(post, gzipped(t, points(200))), http.StatusRequestEntityTooLarge, "too_large", "4096")
		f.refused(f.do(post, gzipped(t, points(50))[:100]), http.StatusBadRequest, "invalid", "cut off")
		f.refused(f.do(post, gzipped(t, gzipped(t, points(200)))), http.StatusUnsupportedMediaType, "unsupported_media_type", "once")
		f.refused(f.do(post, "<a/>", "Content-Type: text/xml"), http.StatusUnsupportedMediaType, "unsupported_media_type", "text/xml")
		f.refused(f.do(post, points(1), "Sec-Fetch-Site: cross-site"), http.StatusForbidden, "forbidden", "another site")
		f.refused(f.do("POST /v1/datasets/.d"+route, points(1)), http.StatusBadRequest, "invalid", ".d")

		// These bodies stop at the end of a line, where the text alone looks whole.
		head := post + " HTTP/1.1\r\nHost: localhost\r\n"
		for _, text := range []string{
			head + "Content-Length: 4000\r\n\r\n" + points(3),
			head + fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n", len(points(3)), points(3)),
		} {
			conn := f.dial(text)
			if err := conn.CloseWrite(); err != nil {
				t.Fatal(err)
			}
			if r := f.readReply(conn); r.status < http.StatusBadRequest {
				t.Errorf("a body that was cut off got %d %s", r.status, r.body)
			}
			f.refused(f.readReply(f.dial(text)), http.StatusRequestTimeout, "stalled", "stopped arriving")
		}
	}
	f.refused(f.do("POST "+base+"/import?shards=2&max_records=5", points(1)), http.StatusBadRequest, "invalid", "not both")
	f.refused(f.do("POST "+base+"/import", points(1)+`{"id":"r000000","start":0}`), http.StatusBadRequest, "invalid", "r000000")
	f.expect("/v1/datasets", `{"datasets":[]}`)
}

func TestDeleteAwkwardIDs(t *testing.T) {
	f := start(t, api.Options{})
	paths := map[string]string{"raw/slash": "raw/slash", "x//y/../z": "x//y/../z", "..": "%2E%2E", ".": ".", "a+b": "a+b"}
	for _, id := range []string{"a/b", "/", "%2F", "100%", "a b?c#d", "line\nbreak", "語"} {
		paths[id] = url.PathEscape(id)
	}
	for id := range paths {
		f.ok("POST "+base+"/records", fmt.Sprintf(`{"id":%q,"start":1.5}`, id))
	}
	f.ok("POST "+base+"/seal", "")
	left := int64(len(paths))
	for id, path := range paths {
		line := "DELETE " + base + "/records/" + path
		f.refused(f.do(line, ""), http.StatusBadRequest, "invalid", "start is missing")
		f.refused(f.do(line+"?start=1", ""), http.StatusNotFound, "not_found", "")
		if r := f.do(line+"?start=1970-01-01T00:00:01.5Z", ""); r.status != http.StatusNoContent {
			t.Errorf("%q: %d %s", id, r.status, r.body)
		}
		if left--; get[wire.Count](f, base+"/count").Count != left {
			t.Fatalf("%q is still there", id)
		}
	}
}

func TestAnotherOriginIsReadOnly(t *testing.T) {
	f, other := start(t, api.Options{}), start(t, api.Options{})
	name := other.fill(8)[0].Name
	if err := os.CopyFS(filepath.Join(f.dir, "d", name), os.DirFS(filepath.Join(other.dir, "d", name))); err != nil {
		t.Fatal(err)
	}
	f.refused(f.do("DELETE "+base+"/records/r000000?start=0", ""), http.StatusConflict, "conflict", "")
}

func TestFailedFirstWriteLeavesNoDataset(t *testing.T) {
	f := startNode(t, api.Options{})
	for _, route := range []string{"/records", "/import"} {
		f.refused(f.do("POST "+base+route, points(3)), http.StatusServiceUnavailable, "unavailable", "starting")
		f.expect("/v1/datasets", `{"datasets":[]}`)
	}
}

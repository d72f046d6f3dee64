package filestore

import (
	"bytes"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// The object was uploaded in parts, so it has no MD5.
func TestSpoiledDownload(t *testing.T) {
	const content, etag = "id,start,n\na,2024-01-01T00:00:00Z,11\nb,2024-01-02T00:00:00Z,22\n", "abc-2"
	testenv.IsolateAWS(t)
	server := testenv.StartMinIO(t, "lake")
	check(t, server.Put("lake/a.csv", []byte(content)))
	proxy := testenv.StartProxy(t, server.URL)
	for name, change := range map[string][2]string{"a bad row": {"-02T", "-0xT"}, "a bad header": {"start", "\x00\x00\x00\x00\x00"}, "another value": {"22", "23"}} {
		t.Run(name, func(t *testing.T) {
			opener := objstore.NewOpener(t.TempDir(), 1<<20)
			defer opener.Close()
			store, err := opener.Open(objstore.Location{URL: "s3://lake", S3: objstore.S3{Endpoint: proxy.URL, AccessKeyID: testenv.MinIOKey, SecretAccessKey: testenv.MinIOSecret}}, "")
			check(t, err)
			check(t, server.Publish("lake"))
			proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
				r.Header.Del("If-Match")
				r.Header.Del("Authorization") // it covers If-Match
				testenv.Edit(func(h http.Header, body []byte) []byte {
					h.Set("ETag", etag)
					body, change = bytes.Replace(body, []byte(change[0]), []byte(change[1]), 1), [2]string{}
					return body
				})(w, r, pass)
			})
			r := newRig(t, "a.csv", "")
			open := func() {
				listed := []shardstore.FileInfo{{Name: "a.csv", Size: int64(len(content)), Version: etag}}
				opened, err := r.kind.OpenFiles(t.Context(), shardstore.Source{Files: store, Name: "a.csv", Listed: listed, Remote: true, Memory: &r.memory, Derived: r.derived})
				check(t, err)
				r.close()
				r.shard = opened.(*shard)
			}
			if open(); strings.HasSuffix(name, "value") { // only a check can tell
				_, err := r.records()
				check(t, err)
				if open(); r.shard.Expired() {
					t.Error("the shard has expired before the check")
				}
				if err := r.shard.VerifyContent(t.Context()); !errors.Is(err, objstore.ErrCorrupted) || !r.shard.Expired() {
					t.Errorf("the check gave %v", err)
				}
				open()
			}
			r.expect(content)
			check(t, r.shard.VerifyContent(t.Context()))
		})
	}
}

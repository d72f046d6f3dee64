package tsdb

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// testBucket is the bucket "thanos" of a MinIO, behind a proxy.
type testBucket struct {
	*testenv.MinIO
	*testenv.Proxy
}

// upload copies a block to the bucket, and lists it through an empty cache.
func (b testBucket) upload(t *testing.T, block string) shardstore.Source {
	name := filepath.Base(block)
	must(t, b.PutDir("thanos/"+name, block))
	opener := objstore.NewOpener(t.TempDir(), 1<<30)
	t.Cleanup(func() { must(t, opener.Close()) })
	store, err := opener.Open(objstore.Location{URL: "s3://thanos", S3: objstore.S3{Endpoint: b.Proxy.URL, AccessKeyID: testenv.MinIOKey, SecretAccessKey: testenv.MinIOSecret}}, "")
	must(t, err)
	listed, err := store.List(t.Context(), name)
	must(t, err)
	b.Requests()
	return shardstore.Source{Files: store, Name: name, Listed: listed, Remote: true}
}

func openListed(t *testing.T, from shardstore.Source) *Block {
	t.Helper()
	shard, err := NewKind(0).OpenFiles(t.Context(), from)
	must(t, err)
	t.Cleanup(func() { must(t, shard.Close()) })
	must(t, shard.Verify(t.Context()))
	return shard.(*Block)
}

func TestBucket(t *testing.T) {
	testenv.IsolateAWS(t)
	minio := testenv.StartMinIO(t, "thanos")
	bucket := testBucket{minio, testenv.StartProxy(t, minio.URL)}
	write := func(t *testing.T, all []promtest.Series) string { return promtest.WriteBlock(t, t.TempDir(), all) }

	t.Run("conformance", func(t *testing.T) {
		promtest.Conform(t, promtest.Store{Open: func(t *testing.T, all []promtest.Series) shardstore.Shard {
			return openListed(t, bucket.upload(t, write(t, all)))
		}})
	})

	t.Run("public blocks", func(t *testing.T) {
		for _, name := range []string{"index-v1", "01KKS78P6B68DNJC87ZVPRGC3X", "01KKS78PKKR6BQ0SQ5BARRTAKC"} { // the last is downsampled
			path := testenv.Data(t, "tsdb/"+name)
			local, b := open(t, NewKind(0), path), openListed(t, bucket.upload(t, path))
			for length := b.meta.MaxTime - b.meta.MinTime; length > 0; length /= 2 {
				want, err := promtest.Select(t.Context(), local, b.meta.MinTime, b.meta.MinTime+length, everything())
				must(t, err)
				if got, err := promtest.Select(t.Context(), b, b.meta.MinTime, b.meta.MinTime+length, everything()); err != nil || promtest.Text(got) != promtest.Text(want) {
					t.Errorf("the first %d ms of %s: got %v and\n%.500s", length, name, err, promtest.Text(got))
				}
			}
			must(t, b.VerifyContent(t.Context()))
		}
	})

	t.Run("tombstones", func(t *testing.T) {
		all := promtest.Synthetic(1, 2, 0, 500, 1)
		path := write(t, all)
		promtest.Delete(t, path, 0, 17, promtest.Matchers(t, "temperature")...)
		holds(t, openListed(t, bucket.upload(t, path)), append(all[:1:1], promtest.Cut(all[1:], 18, 500)...))
	})

	t.Run("requests", func(t *testing.T) {
		all := promtest.Synthetic(1, 3*seriesPerBatch, 0, 9, 1)
		path := write(t, all)
		b := openListed(t, bucket.upload(t, path))
		if requests := bucket.Requests(); len(requests) != 1 || !strings.Contains(requests[0], metaName) {
			t.Errorf("opening makes the requests %q", requests)
		}
		one := promtest.Matchers(t, `temperature{instance="host-3000"}`)
		got, err := promtest.Select(t.Context(), b, 0, 9, one...)
		if err != nil || promtest.Text(got) != promtest.Text(promtest.Matching(all, one)) {
			t.Errorf("got %v and\n%s", err, promtest.Text(got))
		}
		requests, downloaded := bucket.Requests(), int64(0)
		for _, request := range requests {
			var from, to int64
			_, err := fmt.Sscanf(request[strings.LastIndex(request, " "):], " bytes=%d-%d", &from, &to)
			must(t, err)
			downloaded += to + 1 - from
		}
		if len(requests) > 9 || downloaded > b.bytes/3 {
			t.Errorf("one series takes %d of %d bytes: %q", downloaded, b.bytes, requests)
		}
		for _, most := range []int{12, 0} {
			if holds(t, b, all); len(bucket.Requests()) > most {
				t.Errorf("all series take more than %d requests", most)
			}
		}
		for _, ctx := range []context.Context{metrics.WithBudget(t.Context(), 100_000), quota.With(t.Context(), quota.NewFixed(10_000, "full"))} {
			if _, err := promtest.Select(ctx, b, 0, 9, everything()); !errors.Is(err, quota.ErrRefused) || errors.Is(err, shardstore.ErrDamaged) {
				t.Errorf("with too little memory: %v", err)
			}
		}
	})

	t.Run("faults", func(t *testing.T) {
		all := promtest.Synthetic(1, 1000, 0, 99, 1) // each file has several pieces, so no MD5 applies
		path := write(t, all)
		b := openListed(t, bucket.upload(t, path))
		defer bucket.Inject(nil)
		bucket.Inject(testenv.Refuse(http.StatusForbidden, "AccessDenied"))
		if _, err := readAll(t, b); !errors.Is(err, shardstore.ErrRemote) || errors.Is(err, shardstore.ErrDamaged) || !strings.Contains(err.Error(), filepath.Base(path)) {
			t.Errorf("refused: %v", err)
		}
		bucket.Inject(testenv.Edit(func(_ http.Header, body []byte) []byte {
			for i := range body {
				body[i] ^= byte(i % 2)
			}
			return body
		}))
		if _, err := readAll(t, b); !errors.Is(err, shardstore.ErrDamaged) {
			t.Errorf("changed on the way: %v", err)
		}
		bucket.Inject(nil)
		holds(t, b, all) // although the cache has the wrong bytes

		b = openListed(t, bucket.upload(t, path))
		must(t, bucket.Delete("thanos/"+filepath.Base(path)+"/"+firstSegment))
		if _, err := readAll(t, b); !errors.Is(err, shardstore.ErrChanged) {
			t.Errorf("deleted: %v", err)
		}
	})

	t.Run("flipped bytes", func(t *testing.T) {
		all := promtest.Synthetic(1, 4, 0, 20, 1)
		path := write(t, all)
		for _, name := range []string{indexName, firstSegment} {
			file := filepath.Join(path, name)
			whole, err := os.ReadFile(file)
			must(t, err)
			for i := range whole {
				whole[i] ^= 0x81
				must(t, os.WriteFile(file, whole, 0o600))
				whole[i] ^= 0x81
				files := struct{ shardstore.Files }{objstore.Dir(filepath.Dir(path))} // which is read by ranges, and quickly
				listed, err := files.List(t.Context(), "")
				must(t, err)
				b := openListed(t, shardstore.Source{Files: files, Name: filepath.Base(path), Listed: listed, Remote: true})
				got, err := promtest.Select(t.Context(), b, math.MinInt64, math.MaxInt64, promtest.Matchers(t, `{job=~".+"}`)...)
				if !errors.Is(err, shardstore.ErrDamaged) && (err != nil || promtest.Text(got) != promtest.Text(all)) {
					t.Fatalf("byte %d of %s: got %v and\n%s", i, name, err, promtest.Text(got))
				}
				must(t, b.Close())
			}
			must(t, os.WriteFile(file, whole, 0o600))
		}
	})
}

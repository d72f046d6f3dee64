package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

const bucketDelay = 20 * time.Millisecond

// bucket is a MinIO behind a proxy that delays each request, and a data directory that serves it.
type bucket struct {
	server *testenv.MinIO
	proxy  *testenv.Proxy
	dir    string

	mu    sync.Mutex
	trips int // the longest chain of reads in which each began after the previous reply did
}

// fillBucket uploads the files of a directory, and has a server read them once.
func (j job) fillBucket(ctx context.Context, files string) (_ *bucket, err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	b := &bucket{dir: filepath.Join(j.Scratch, "data")}
	if err = l.Close(); err == nil {
		b.server, err = testenv.RunMinIO("minio", filepath.Join(j.Scratch, "minio"), l.Addr().String())
	}
	if err != nil {
		return nil, err
	}
	b.proxy = testenv.NewProxy(b.server.URL)
	descriptor := fmt.Sprintf("kind: folder\nurl: s3://lake/files\ns3: %s\n", testenv.S3Settings(b.proxy.URL))
	err = errors.Join(b.server.Put("lake", nil), b.server.PutDir("lake/files", files), os.MkdirAll(filepath.Join(b.dir, datasetName), 0o755),
		os.WriteFile(filepath.Join(b.dir, datasetName, "lake.shard.yaml"), []byte(descriptor), 0o644))
	b.proxy.Inject(b.delay)
	var s *server
	if err == nil {
		s, err = b.serve(ctx, j.Program)
	}
	if err == nil {
		err = errors.Join(s.Close(), os.RemoveAll(filepath.Join(b.dir, ".cache", "objects")))
	}
	if err != nil {
		return nil, errors.Join(err, b.Close())
	}
	b.proxy.Requests()
	return b, nil
}

// serve also waits for the first listing, as a read does.
func (b *bucket) serve(ctx context.Context, p program) (*server, error) {
	s, err := p.serve(ctx, b.dir)
	if err != nil {
		return nil, err
	}
	waited, err := timed(func() error { return s.checkCount(datasetPath+"/count?to=0", 0) })
	if s.startSeconds += waited; err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (b *bucket) delay(w http.ResponseWriter, r *http.Request, pass http.Handler) {
	b.mu.Lock()
	trips := b.trips + 1
	b.mu.Unlock()
	time.Sleep(bucketDelay)
	if !r.URL.Query().Has("list-type") { // a rescan runs in the background
		b.mu.Lock()
		b.trips = max(b.trips, trips)
		b.mu.Unlock()
	}
	pass.ServeHTTP(w, r)
}

// roundTrips returns those since the last call.
func (b *bucket) roundTrips() (n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	n, b.trips = b.trips, 0
	return n
}

func (b *bucket) Close() error {
	b.proxy.Close()
	b.server.Stop()
	return nil
}

// measureBucketHour times sums over single hours in Parquet files, in a bucket and on a disk. It asks for 20
// hours of pings in 1,000 files in MinIO, behind a proxy that delays each request by 20 ms. The server has
// read the footers before, and starts with an empty disk cache. The round trips are the longest chain of
// requests for any one hour. The warm times alternate with those on the disk.
func measureBucketHour(ctx context.Context, j job) (figures []figure, err error) {
	files := int64(min(j.scaled(1000, 20), 1000))
	spans := yearIn((year + files - 1) / files)
	local, err := j.openLake(ctx, spans)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, local)
	b, err := j.fillBucket(ctx, filepath.Join(local.dir, datasetName))
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, b)
	remote, err := b.serve(ctx, j.Program)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, remote)
	b.roundTrips()
	var fromBucket, fromDisk []step
	var cold, trips []float64
	for i := range 20 {
		start := spans[i*len(spans)/20][0] + 600
		text := `SELECT count(*), sum(amount) FROM bench WHERE ` + startsIn(interval{start, start + hour})
		want, err := local.duck.query(ctx, text)
		if err != nil {
			return nil, err
		}
		fromBucket, fromDisk = append(fromBucket, asking(remote, text, want)...), append(fromDisk, asking(local.server, text, want)...)
		took, err := fromBucket[i].run(ctx)
		if err != nil {
			return nil, err
		}
		cold, trips = append(cold, took), append(trips, float64(b.roundTrips()))
	}
	warm, err := measure(ctx, j.Budget, fromBucket, fromDisk)
	if err != nil {
		return nil, err
	}
	return []figure{
		summarize(j.Row+"-cold", seconds, cold...).of(len(spans), "files"), summarize(j.Row+"-trips", plain, slices.Max(trips)),
		summarize(j.Row, seconds, warm[0]...), summarize(j.Row+"-local", seconds, warm[1]...),
	}, nil
}

// measureBucketRestart counts what a server that has read a bucket before asks of it, apart from the listing.
// The server starts on 10,000 objects with an empty disk cache, and is timed until it answers a read.
func measureBucketRestart(ctx context.Context, j job) (_ []figure, err error) {
	spans := yearIn((year + int64(j.manyShards()) - 1) / int64(j.manyShards()))
	local, err := j.openLake(ctx, spans)
	if err != nil {
		return nil, err
	}
	want, err := local.countAt(datasetPath + "/count")
	if err := errors.Join(err, local.Close()); err != nil {
		return nil, err
	}
	b, err := j.fillBucket(ctx, filepath.Join(local.dir, datasetName))
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, b)
	s, err := b.serve(ctx, j.Program)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, s)
	others := slices.DeleteFunc(b.proxy.Requests(), func(r string) bool { return strings.HasPrefix(r, "LIST ") })
	return []figure{
		summarize(j.Row, seconds, s.startSeconds).of(len(spans), "objects"), summarize(j.Row+"-requests", plain, float64(len(others))),
	}, s.checkCount(datasetPath+"/count", int64(want))
}

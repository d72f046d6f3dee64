package promapi_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// thanosBucket changes a bucket in the steps in which Thanos does, and calls step after each.
type thanosBucket struct {
	*testing.T
	descriptor string
	put        func(name string, content []byte) error
	delete     func(name string) error
	step       func()
}

// onDiskAndInS3 gives each call of fresh an empty bucket.
func onDiskAndInS3(t *testing.T, test func(t *testing.T, fresh func(*testing.T) *thanosBucket)) {
	t.Run("disk", func(t *testing.T) {
		test(t, func(t *testing.T) *thanosBucket {
			dir := objstore.Dir(t.TempDir())
			put := func(name string, content []byte) error {
				return dir.Put(t.Context(), name, strings.NewReader(string(content)), int64(len(content)))
			}
			return &thanosBucket{t, fmt.Sprintf("kind: folder\nurl: %q\n", dir), put, func(name string) error { return dir.Delete(t.Context(), name) }, func() {}}
		})
	})
	t.Run("s3", func(t *testing.T) {
		testenv.IsolateAWS(t)
		minio, prefixes := testenv.StartMinIO(t, "thanos"), 0
		test(t, func(t *testing.T) *thanosBucket {
			prefixes++
			prefix := fmt.Sprintf("thanos/%d/", prefixes)
			return &thanosBucket{
				t, "kind: folder\nurl: s3://" + prefix + "\ns3: " + testenv.S3Settings(minio.URL) + "\n",
				func(name string, content []byte) error { return minio.Put(prefix+name, content) },
				func(name string) error { return minio.Delete(prefix + name) }, func() {},
			}
		})
	})
}

func (b *thanosBucket) serve() *proxy {
	p := start(b.T, promproxy.Options{})
	p.describe("metrics/thanos", b.descriptor)
	return p
}

// upload adds the section thanos, which is JSON, to meta.json. Without one, the upload stops before that file.
func (b *thanosBucket) upload(block, thanos string) {
	for _, name := range []string{"chunks/000001", "index", "meta.json"} {
		content, err := os.ReadFile(filepath.Join(block, name))
		if must(b, err); name == "meta.json" {
			if thanos == "" {
				return
			}
			content = fmt.Appendf(nil, `{"thanos": %s, %s`, thanos, content[1:])
			must(b, b.put("debug/metas/"+filepath.Base(block)+".json", content))
		}
		must(b, b.put(filepath.Base(block)+"/"+name, content))
		b.step()
	}
}

func (b *thanosBucket) mark(block string, age time.Duration) {
	id := filepath.Base(block)
	must(b, b.put(id+"/deletion-mark.json", fmt.Appendf(nil, `{"id": %q, "version": 1, "deletion_time": %d}`, id, time.Now().Add(-age).Unix())))
	b.step()
}

func (b *thanosBucket) remove(block string) {
	for _, name := range []string{"meta.json", "chunks/000001", "index", "no-downsample-mark.json", "deletion-mark.json"} {
		must(b, b.delete(filepath.Base(block)+"/"+name))
		b.step()
	}
}

const (
	sidecar   = `{"labels": {"cluster": "eu"}, "source": "sidecar"}`
	compactor = `{"labels": {"cluster": "eu"}, "source": "compactor"}`
)

func countOfTemp() call { return instant("sum(count_over_time(temp[1d]))", epoch+20*hour) }

func TestThanosBucket(t *testing.T) {
	block := func(t *testing.T, series ...promtest.Series) string {
		return promtest.WriteBlock(t, t.TempDir(), series)
	}
	tenAt := func(t *testing.T, from int64) string { return block(t, tenSamples(from)...) }
	onDiskAndInS3(t, func(t *testing.T, fresh func(*testing.T) *thanosBucket) {
		t.Run("each step of a compaction", func(t *testing.T) {
			b, first, second := fresh(t), tenAt(t, epoch), tenAt(t, epoch+hour)
			b.upload(first, sidecar)
			b.upload(second, sidecar)
			must(t, b.put(filepath.Base(first)+"/no-downsample-mark.json", []byte("{}")))
			p := b.serve()
			p.ahead.Store(hour) // so that nothing is arriving
			beforeMeta := 0     // steps of an upload, during which replies carry a warning
			b.step = func() {
				p.rescan()
				expectText(t, countOfTemp().to(t, p.URL), `"20"`, min(beforeMeta, 1))
				expectText(t, countOfTemp().to(t, b.serve().URL), `"20"`, min(beforeMeta, 1))
				beforeMeta = max(beforeMeta-1, 0)
			}
			b.mark(first, 0) // as if the listing had missed the child
			beforeMeta = 2
			b.upload(promtest.Compact(t, t.TempDir(), first, second), compactor)
			b.mark(second, 0)
			b.remove(first)
			b.remove(second)
		})

		t.Run("blocks without meta.json", func(t *testing.T) {
			b, lost := fresh(t), tenAt(t, epoch+hour)
			b.upload(tenAt(t, epoch), sidecar)
			b.upload(lost, "")
			p := b.serve()
			expectWarning(t, countOfTemp().to(t, p.URL), filepath.Base(lost)+" has no meta.json")
			for range 7 {
				b.upload(tenAt(t, epoch+hour), "")
			}
			p.aMinuteLater()
			expectText(t, countOfTemp().to(t, p.URL), `"10"`, 6)
		})

		t.Run("replicas, rewrites and retention", func(t *testing.T) {
			secret := promtest.Floats(metric("temp", "owner", "x"), epoch, minute, 1, 2, 3)
			b, replicaA, replicaB := fresh(t), block(t, tenSamples(epoch)[0], secret), block(t, tenSamples(epoch)[0], secret)
			b.upload(replicaA, `{"labels": {"cluster": "eu", "replica": "a"}}`)
			b.upload(replicaB, `{"labels": {"cluster": "eu", "replica": "b"}}`)
			p := b.serve()
			expect := func(want int) {
				t.Helper()
				p.rescan()
				expectCount(t, countOfTemp().to(t, p.URL), want)
			}
			expect(26)
			merged := promtest.Compact(t, t.TempDir(), replicaA, replicaB)
			b.upload(merged, compactor)
			b.mark(replicaA, 0)
			b.mark(replicaB, 0)
			expect(13)

			rewritten, later := tenAt(t, epoch), tenAt(t, epoch+hour)
			sources, err := json.Marshal([]string{filepath.Base(replicaA), filepath.Base(replicaB)})
			must(t, err)
			b.upload(rewritten, fmt.Sprintf(`{"labels": {"cluster": "eu"}, "rewrites": [{"sources": %s}]}`, sources))
			b.mark(merged, 0)
			expect(10)
			b.upload(later, sidecar)
			last := promtest.Compact(t, t.TempDir(), rewritten, later) // which doesn't record the rewrite
			b.upload(last, compactor)
			expect(20)

			old := tenAt(t, epoch-hour)
			b.upload(old, sidecar)
			b.mark(old, 23*time.Hour)
			expect(30)
			b.mark(old, 25*time.Hour)
			expect(20)
		})

		t.Run("deleted between the listing and the read", func(t *testing.T) {
			b, first, second := fresh(t), tenAt(t, epoch), tenAt(t, epoch+hour)
			b.upload(first, sidecar)
			b.upload(second, sidecar)
			p := b.serve()
			expectCount(t, instant("1", epoch).to(t, p.URL), 1)
			b.upload(promtest.Compact(t, t.TempDir(), first, second), compactor)
			b.remove(first)
			expectCount(t, countOfTemp().to(t, p.URL), 20)
		})

		t.Run("a compactor races with queries", func(t *testing.T) {
			b, blocks := fresh(t), make([]string, 8)
			for i := range blocks {
				blocks[i] = tenAt(t, epoch+int64(i)*hour)
				b.upload(blocks[i], sidecar)
			}
			p, done := b.serve(), make(chan struct{})
			expectCount(t, instant("1", epoch).to(t, p.URL), 1)
			var readers sync.WaitGroup
			defer readers.Wait()
			defer close(done)
			for _, read := range []func(){p.rescan, func() {
				// On a disk a new block may be named in a warning while it is being verified.
				if r := countOfTemp().to(t, p.URL); !strings.Contains(string(r.Data), `,"80"]`) {
					t.Errorf("got %d %.400s", r.code, r.body)
				}
			}} {
				readers.Go(func() {
					for !t.Failed() {
						select {
						case <-done:
							return
						case <-time.After(time.Millisecond):
							read()
						}
					}
				})
			}
			for ; len(blocks) > 1; blocks = blocks[2:] {
				blocks = append(blocks, promtest.Compact(t, t.TempDir(), blocks[:2]...))
				b.upload(blocks[len(blocks)-1], compactor)
				for _, parent := range blocks[:2] {
					b.mark(parent, 0)
					b.remove(parent)
				}
			}
		})

		t.Run("labels of the descriptor", func(t *testing.T) {
			eu, us, same := fresh(t), fresh(t), tenAt(t, epoch)
			eu.upload(same, "{}")
			us.upload(same, "{}")
			p := start(t, promproxy.Options{})
			p.describe("metrics/eu", eu.descriptor+"labels: {region: eu}")
			p.describe("metrics/us", us.descriptor+"labels: {region: us}")
			expectCount(t, countOfTemp().to(t, p.URL), 20)
			in := func(region string) call { return instant(`count_over_time(temp{region="`+region+`"}[1d])`, epoch+hour) }
			p.describe("metrics/us", us.descriptor+"labels: {region: ca}")
			p.rescan()
			expectCount(t, in("ca").to(t, p.URL), 10)

			must(t, errors.Join(us.put(filepath.Base(same)+"/meta.json", []byte("broken")), us.put("a/"+filepath.Base(same)+"/meta.json", []byte("broken"))))
			p.aMinuteLater()
			expectCount(t, in("eu").to(t, p.URL), 10)
			expectError(t, in("ca").to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "us.shard.yaml/")
		})
	})
}

func behindProxy(t *testing.T) (*thanosBucket, *testenv.Proxy) {
	testenv.IsolateAWS(t)
	minio := testenv.StartMinIO(t, "thanos")
	server := testenv.StartProxy(t, minio.URL)
	return &thanosBucket{
		T: t, descriptor: "kind: folder\nurl: s3://thanos\ns3: " + testenv.S3Settings(server.URL), step: func() {},
		put: func(name string, content []byte) error { return minio.Put("thanos/"+name, content) },
	}, server
}

func TestThanosBucketIsDownOrRestarts(t *testing.T) {
	b, server := behindProxy(t)
	block := promtest.WriteBlock(t, t.TempDir(), tenSamples(epoch))
	b.upload(block, sidecar)
	b.mark(block, 0)
	p := b.serve()
	expectCount(t, instant("1", epoch).to(t, p.URL), 1)
	if requests := server.Requests(); len(requests) != 3 {
		t.Errorf("the first start makes the requests %q", requests)
	}

	restarted := start(t, promproxy.Options{}) // with an empty cache
	must(t, os.CopyFS(filepath.Join(restarted.dir, "metrics"), os.DirFS(filepath.Join(p.dir, "metrics"))))
	expectCount(t, instant("1", epoch).to(t, restarted.URL), 1)
	if requests := server.Requests(); len(requests) != 1 {
		t.Errorf("a restart makes the requests %q", requests)
	}

	server.Inject(testenv.Refuse(http.StatusForbidden, "AccessDenied"))
	for range 2 { // at the read, and then at the listing
		expectError(t, countOfTemp().to(t, p.URL), http.StatusServiceUnavailable, "unavailable", filepath.Base(block))
		p.rescan()
	}
	server.Inject(nil)
	p.rescan()
	expectCount(t, countOfTemp().to(t, p.URL), 10)
}

func TestReplacedBlocksDecideNoLabelsWhileTheirBucketIsDown(t *testing.T) {
	b, server := behindProxy(t)
	first, second := promtest.WriteBlock(t, t.TempDir(), tenSamples(epoch)), promtest.WriteBlock(t, t.TempDir(), tenSamples(epoch))
	b.upload(first, `{"labels": {"cluster": "eu", "replica": "a"}}`)
	b.upload(second, `{"labels": {"cluster": "eu", "replica": "b"}}`)
	b.upload(promtest.Compact(t, t.TempDir(), first, second), compactor)
	p := b.serve()
	p.describe("metrics/server", labeled(t, tenSamples(epoch+2*hour), "cluster", "eu", "replica", "a").Descriptor("start: "+stamp(epoch+hour)))
	later := instant("temp", epoch+2*hour)
	want := later.to(t, p.URL)
	server.Inject(testenv.Refuse(http.StatusForbidden, "AccessDenied"))
	for _, step := range []func(){p.rescan, p.rescan, p.restart} {
		step()
		if got := later.to(t, p.URL); string(got.Data) != string(want.Data) || got.Status != "success" {
			t.Errorf("got %s, want %s", got.body, want.body)
		}
	}
}

// Prometheus names a snapshot as timesplice names a sealed shard.
func TestASnapshotIsAFolderOfBlocks(t *testing.T) {
	const snapshot = "20240301T074659Z-7607c05f286d7a33/"
	block := promtest.WriteBlock(t, t.TempDir(), tenSamples(epoch))
	onDiskAndInS3(t, func(t *testing.T, fresh func(*testing.T) *thanosBucket) {
		b := fresh(t)
		put := b.put
		b.put = func(name string, content []byte) error { return put(snapshot+name, content) }
		b.upload(block, sidecar)
		expectText(t, countOfTemp().to(t, b.serve().URL), `"10"`, 0)
	})
}

func TestFolderLabelsReachDataDirectoriesAndServers(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	p.block("metrics/_eu/a", tenSamples(epoch))
	p.block("metrics/_eu/snapshots/first/a", tenSamples(epoch))
	for _, name := range []string{"wal/00000000", "chunks_head/000001", "lock", "thanos.shipper.json"} {
		p.write("metrics/_eu/"+name, "{}")
	}
	p.describe("metrics/eu", "{kind: folder, url: _eu, labels: {region: eu}}")
	p.describe("metrics/_us/server", promtest.Prometheus(t, promtest.Options{Series: tenSamples(epoch)}).Descriptor())
	p.describe("metrics/us", "{kind: folder, url: _us, labels: {region: us}}")
	for range 2 { // a refresh keeps the labels
		for _, region := range []string{"eu", "us"} {
			expectCount(t, instant(`count_over_time(temp{region="`+region+`"}[1h])`, epoch+9*minute).to(t, p.URL), 10)
		}
		p.rescan()
	}
	expectWarning(t, countOfTemp().to(t, p.URL), "eu.shard.yaml/wal isn't read")
}

package native

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

// textMemory is the part of a memory that this package uses.
type textMemory struct {
	shardstore.Memory
	text string
}

func (m *textMemory) Learnt() string         { return m.text }
func (m *textMemory) KeepLearnt(text string) { m.text = text }

func source(tb testing.TB, files shardstore.Files, name string) shardstore.Source {
	return shardstore.Source{Files: files, Name: name, Listed: must(files.List(tb.Context(), name)), Remote: true}
}

func openFiles(tb testing.TB, from shardstore.Source) *Shard {
	tb.Helper()
	s, err := newKind(tb, 1).OpenFiles(tb.Context(), from)
	check(tb, err)
	return s.(*Shard)
}

// byRanges hides that a directory is one.
type byRanges struct{ objstore.Dir }

func TestBucket(t *testing.T) {
	testenv.IsolateAWS(t)
	server := testenv.StartMinIO(t, "shards")
	connect := func(t *testing.T, cacheBytes int64) (objstore.Store, *testenv.Proxy) {
		proxy, opener := testenv.StartProxy(t, server.URL), objstore.NewOpener(t.TempDir(), cacheBytes)
		t.Cleanup(func() { check(t, opener.Close()) })
		s3 := objstore.S3{Endpoint: proxy.URL, AccessKeyID: testenv.MinIOKey, SecretAccessKey: testenv.MinIOSecret}
		return must(opener.Open(objstore.Location{URL: "s3://shards", S3: s3}, "")), proxy
	}
	records := synthetic(1, 100_000, 100)
	dir := write(t, records)
	check(t, server.PutDir("shards/big", dir))

	t.Run("conformance", func(t *testing.T) {
		store, proxy := connect(t, 1<<20)
		cut, refuse := testenv.Every(7, testenv.Cut(100)), testenv.Every(11, testenv.Refuse(503, "SlowDown"))
		proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			cut(w, r, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { refuse(w, r, pass) }))
		})
		var shards atomic.Int64
		shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
			name := fmt.Sprint(shards.Add(1))
			check(t, server.PutDir("shards/"+name, write(t, records)))
			return openFiles(t, source(t, store, name))
		})
	})

	t.Run("requests", func(t *testing.T) {
		store, proxy := connect(t, 0)
		from := source(t, store, "big")
		from.Memory = new(textMemory)
		want := func(most int, what string) {
			t.Helper()
			if got := proxy.Requests(); len(got) > most {
				t.Errorf("%s took %d requests: %q", what, len(got), got)
			}
		}
		check(t, openFiles(t, from).Verify(t.Context()))
		want(2, "listing and opening")
		s := openFiles(t, from)
		check(t, s.Verify(t.Context()))
		must(s.Schema(t.Context()))
		want(0, "opening again")
		if got := must(s.Get(t.Context(), records[5000].Key())); !got.Equal(&records[5000]) {
			t.Errorf("got %v", got)
		}
		want(4, "one record from two tables")
		check(t, readRest(t, s.Scan(t.Context(), everything()), records))
		want(7, "a scan of 11 MB")

		from.Memory.KeepLearnt(strings.Replace(from.Memory.Learnt(), "100000", "100001", 1))
		if n := openFiles(t, from).Info().Records; n != 100_000 {
			t.Errorf("a damaged memory gave %d records", n)
		}
	})

	t.Run("faults", func(t *testing.T) {
		store, proxy := connect(t, 1<<30)
		from := source(t, store, "big")
		scan := func(s *Shard) error { return readRest(t, s.Scan(t.Context(), everything()), records) }
		s := openFiles(t, from)
		proxy.Inject(testenv.Refuse(403, "AccessDenied"))
		if err := scan(s); !errors.Is(err, shardstore.ErrRemote) || errors.Is(err, shardstore.ErrDamaged) {
			t.Errorf("a refusal gave %v", err)
		}
		proxy.Inject(testenv.Edit(func(_ http.Header, body []byte) []byte { return make([]byte, len(body)) }))
		if err := scan(s); !errors.Is(err, shardstore.ErrDamaged) {
			t.Errorf("wrong bytes gave %v", err)
		}
		proxy.Inject(nil)
		check(t, scan(s))

		// The cache now has every byte, and must not hide that the bucket doesn't.
		table := must(os.ReadFile(filepath.Join(dir, "000001.sst")))
		table[len(table)/2] ^= 1
		check(t, server.Put("shards/big/000001.sst", table))
		check(t, scan(openFiles(t, from)))
		if err := s.VerifyContent(t.Context()); !errors.Is(err, shardstore.ErrChanged) {
			t.Errorf("a replaced table gave %v", err)
		}
		s = openFiles(t, source(t, store, "big"))
		for _, err := range []error{s.VerifyContent(t.Context()), scan(s)} {
			if !errors.Is(err, shardstore.ErrDamaged) {
				t.Errorf("a damaged table gave %v", err)
			}
		}
	})
}

func TestIncompleteInFiles(t *testing.T) {
	whole := source(t, byRanges{objstore.Dir(filepath.Dir(write(t, synthetic(1, 10, 1))))}, "shard")
	for i, f := range whole.Listed {
		short := slices.Clone(whole.Listed)
		short[i].Size -= 5
		for _, listed := range [][]shardstore.FileInfo{short, slices.Delete(slices.Clone(whole.Listed), i, i+1)} {
			from := whole
			from.Listed = listed
			s, err := newKind(t, 1).OpenFiles(t.Context(), from)
			if err == nil {
				err = s.Verify(t.Context())
			}
			if !errors.Is(err, shardstore.ErrIncomplete) {
				t.Errorf("without all of %s: %v", f.Name, err)
			}
		}
	}
	for _, name := range []string{"x.sst", "x.sst/a.parquet", "x.sst/below/manifest.json"} {
		from := shardstore.Source{Files: whole.Files, Name: "x.sst", Listed: []shardstore.FileInfo{{Name: name}}}
		if _, err := newKind(t, 1).OpenFiles(t.Context(), from); !errors.Is(err, shardstore.ErrOtherKind) {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

// A read by ranges has no checksum of the whole file to rely on.
func TestDamageInRanges(t *testing.T) {
	records := synthetic(2, 20, 4)
	dir := write(t, records)
	path := filepath.Join(dir, "000001.sst")
	table := must(os.ReadFile(path))
	for at := range table {
		spoiled := bytes.Clone(table)
		spoiled[at] ^= 1 << (at % 8)
		check(t, os.WriteFile(path, spoiled, 0o600))
		s := openFiles(t, source(t, byRanges{objstore.Dir(dir)}, ""))
		if err := readRest(t, s.Scan(t.Context(), everything()), records); err != nil && !errors.Is(err, shardstore.ErrDamaged) {
			t.Errorf("damage at %d gave %v", at, err)
		}
	}
}

func TestStoredFormatsByRanges(t *testing.T) {
	for _, name := range []string{"format1", "format2"} {
		var want []shardstore.Record
		it := open(t, newKind(t, 1), filepath.Join("testdata", name)).Scan(t.Context(), everything())
		for r := it.Next(); r != nil; r = it.Next() {
			want = append(want, r.Clone())
		}
		check(t, it.Err())
		it.Close()
		from := source(t, byRanges{"testdata"}, name)
		from.Memory = new(textMemory)
		s := openFiles(t, from)
		check(t, readRest(t, s.Scan(t.Context(), everything()), want))
		must(s.Schema(t.Context()))
		from.Files = byRanges{"absent"}
		must(openFiles(t, from).Schema(t.Context())) // the memory has the manifest and the schema
	}
}

func TestEachFile(t *testing.T) {
	records := synthetic(3, 100, 4)
	dir := write(t, records)
	for _, s := range []*Shard{open(t, newKind(t, 1), dir), openFiles(t, source(t, byRanges{objstore.Dir(dir)}, ""))} {
		var names []string
		to := t.TempDir()
		check(t, s.EachFile(t.Context(), func(name string, _ int64, content io.Reader) error {
			names = append(names, name)
			return os.WriteFile(filepath.Join(to, name), must(io.ReadAll(content)), 0o600)
		}))
		if !slices.Equal(names, []string{"000001.sst", "MANIFEST", manifestName}) {
			t.Errorf("the files are %q", names)
		}
		check(t, readRest(t, open(t, newKind(t, 1), to).Scan(t.Context(), everything()), records))
	}
}

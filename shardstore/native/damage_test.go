package native

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

func expectDamage(t *testing.T, what string, err error) {
	t.Helper()
	if !errors.Is(err, shardstore.ErrDamaged) {
		t.Fatalf("%s gave %v, want damage", what, err)
	}
}

// overwrite changes a file in place, where a mapping of it shows the change.
func overwrite(path string, at int, data []byte) error {
	f := must(os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666))
	_, err := f.WriteAt(data, int64(at))
	return errors.Join(err, f.Close())
}

// harms returns ways to spoil the file at path, which holds data. Many aim near
// its end, where a table has its index.
func harms(path string, data []byte) map[string]func() error {
	n := len(data)
	all := map[string]func() error{
		"remove": func() error { return os.Remove(path) },
		"zero":   func() error { return overwrite(path, 0, make([]byte, n)) },
		"extend": func() error { return overwrite(path, n, []byte{0}) },
	}
	for _, at := range []int{0, 5, n / 3, n / 2, n - 9000, n - 900, n - 300, n - 100, n - 15, n - 4, n - 1} {
		if at >= 0 {
			all[fmt.Sprint("flip ", at)] = func() error { return overwrite(path, at, []byte{^data[at]}) }
			all[fmt.Sprint("truncate ", at)] = func() error { return os.Truncate(path, int64(at)) }
		}
	}
	return all
}

func TestDamageGivesTheRightAnswerOrAnError(t *testing.T) {
	// The smaller table is read into memory, and the larger one mapped.
	for _, records := range [][]shardstore.Record{synthetic(1, 10, 3), synthetic(1, block.MaxRows+500, 20)} {
		dir := write(t, records)
		for _, entry := range must(os.ReadDir(dir)) {
			path := filepath.Join(dir, entry.Name())
			data := must(os.ReadFile(path))
			for name, harm := range harms(path, data) {
				t.Run(fmt.Sprint(len(records), "/", entry.Name(), "/", name), func(t *testing.T) {
					harmAndRead(t, dir, records, harm, func() error { return os.WriteFile(path, data, 0o666) })
				})
			}
		}
	}
}

func harmAndRead(t *testing.T, dir string, records []shardstore.Record, harm, repair func() error) {
	ctx, k := t.Context(), newKind(t, 0)
	opened, verified, scanning := open(t, k, dir), open(t, k, dir), open(t, k, dir)
	check(t, verified.Verify(ctx))
	scan := scanning.Scan(ctx, everything())
	if scan.Next() == nil {
		t.Fatal(scan.Err())
	}

	check(t, harm())
	if err := readRest(t, scan, records[1:]); err != nil {
		expectDamage(t, "the scan under way", err)
	}
	shards := []*Shard{opened, verified, scanning}
	if late, err := k.Open(ctx, dir); err == nil {
		shards = append(shards, late.(*Shard))
	} else {
		expectDamage(t, "Open", err)
	}
	for _, s := range shards {
		if err := readRest(t, s.Scan(ctx, everything()), records); err != nil {
			expectDamage(t, "Scan", err)
		}
		if n, err := s.Count(ctx, everything()); n != int64(len(records)) {
			expectDamage(t, "Count", err)
		}
		for _, b := range []shardstore.Batch{repeated(2), repeated(2 * hotAfter), where(repeated(2), "zone != x")} {
			if counts, err := s.CountEach(ctx, b); err != nil || counts[1] != int64(len(records)) {
				expectDamage(t, "CountEach", err)
			}
			b.Need = shardstore.NeedKeys
			if counts, err := scanEach(ctx, s, b); err != nil || counts[1] != int64(len(records)) {
				expectDamage(t, "ScanEach", err)
			}
		}
		last := &records[len(records)-1]
		if r, err := s.Get(ctx, last.Key()); r == nil || !r.Equal(last) {
			expectDamage(t, "Get", err)
		}
		expectDamage(t, "Verify", s.Verify(ctx))
	}

	check(t, repair())
	check(t, opened.Verify(ctx))
	check(t, readRest(t, opened.Scan(ctx, everything()), records))
}

func TestReplacedShardIsAnError(t *testing.T) {
	records := synthetic(1, 2*block.MaxRows, 20)
	dir, other := write(t, records), write(t, records) // alike but for the seed
	k := newKind(t, 0)
	idle, scanning := open(t, k, dir), open(t, k, dir)
	scan := scanning.Scan(t.Context(), everything())
	scan.Next()
	for _, entry := range must(os.ReadDir(other)) {
		check(t, os.WriteFile(filepath.Join(dir, entry.Name()), must(os.ReadFile(filepath.Join(other, entry.Name()))), 0o666))
	}
	if err := readRest(t, scan, records[1:]); runtime.GOOS != "windows" { // where tables are read whole
		expectDamage(t, "the scan under way", err)
	}
	expectDamage(t, "a new scan", readRest(t, idle.Scan(t.Context(), everything()), nil))
	expectDamage(t, "Verify", idle.Verify(t.Context()))
}

func TestEveryBitOfTheManifestCounts(t *testing.T) {
	data := must(os.ReadFile(filepath.Join(write(t, synthetic(1, 3, 3)), manifestName)))
	for bit := range 8 * len(data) {
		flipped := bytes.Clone(data)
		flipped[bit/8] ^= 1 << (bit % 8)
		if _, err := decodeManifest(flipped); err == nil {
			t.Fatalf("accepted %s", flipped)
		}
	}
}

func TestOpenOrVerifyRefuses(t *testing.T) {
	edit := func(change func(*manifest)) func(string) error {
		return func(dir string) error {
			path := filepath.Join(dir, manifestName)
			m := must(decodeManifest(must(os.ReadFile(path))))
			change(m)
			return os.WriteFile(path, must(m.encode()), 0o666)
		}
	}
	remove := func(names ...string) func(string) error {
		return func(dir string) (err error) {
			for _, name := range names {
				err = errors.Join(err, os.Remove(filepath.Join(dir, name)))
			}
			return err
		}
	}
	for name, c := range map[string]struct {
		change func(dir string) error
		is     error // nil: neither damage nor another kind
		says   string
	}{
		"nothing":         {os.RemoveAll, shardstore.ErrOtherKind, ""},
		"a file":          {func(dir string) error { return errors.Join(os.RemoveAll(dir), os.WriteFile(dir, nil, 0o666)) }, shardstore.ErrOtherKind, ""},
		"no files":        {remove(manifestName, "MANIFEST", "000001.sst"), shardstore.ErrOtherKind, ""},
		"no manifest":     {remove(manifestName), shardstore.ErrIncomplete, "manifest.json: file does not exist"},
		"only a manifest": {remove("MANIFEST", "000001.sst"), shardstore.ErrIncomplete, "000001.sst: file does not exist"},
		"wrong size":      {edit(func(m *manifest) { m.Files[0].Bytes = 7 }), shardstore.ErrDamaged, "should have 7"},
		"a path":          {edit(func(m *manifest) { m.Files[0].Name = "../shard/000001.sst" }), shardstore.ErrDamaged, "where 000001.sst belongs"},
		"no version":      {edit(func(m *manifest) { m.Format = 0 }), shardstore.ErrDamaged, "no format version"},
		"later chunks":    {edit(func(m *manifest) { m.ChunkFormat = 3 }), nil, "format version 3"},
		"a later version": {edit(func(m *manifest) { m.Format, m.Files = 3, nil }), nil, "format version 3"},
	} {
		dir := write(t, nil)
		check(t, c.change(dir))
		s, err := newKind(t, 0).Open(t.Context(), dir)
		if err == nil {
			err = s.Verify(t.Context())
		}
		if err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s: got %v, want %q", name, err, c.says)
		}
		for _, sentinel := range []error{shardstore.ErrOtherKind, shardstore.ErrDamaged, shardstore.ErrIncomplete} {
			if errors.Is(err, sentinel) != errors.Is(c.is, sentinel) {
				t.Errorf("%s: got %v, want %v", name, err, c.is)
			}
		}
	}
}

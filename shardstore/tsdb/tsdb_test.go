package tsdb

import (
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, k *Kind, path string) *Block {
	t.Helper()
	shard, err := k.Open(t.Context(), path)
	must(t, err)
	t.Cleanup(func() { must(t, shard.Close()) })
	return shard.(*Block)
}

// admit does what the router does with a new entry.
func admit(t *testing.T, k *Kind, path string) error {
	shard, err := k.Open(t.Context(), path)
	if err != nil {
		return err
	}
	defer shard.Close()
	return shard.Verify(t.Context())
}

func everything() *labels.Matcher { return labels.MustNewMatcher(labels.MatchNotEqual, "none", "such") }

func readAll(t *testing.T, b *Block) ([]promtest.Series, error) {
	return promtest.Select(t.Context(), b, math.MinInt64, math.MaxInt64, everything())
}

func holds(t *testing.T, b *Block, want []promtest.Series) {
	t.Helper()
	if got, err := readAll(t, b); err != nil || promtest.Text(got) != promtest.Text(want) {
		t.Errorf("got %v and\n%.500s\nwant\n%.500s", err, promtest.Text(got), promtest.Text(want))
	}
}

func editMeta(t *testing.T, path string, edit func(*meta)) {
	t.Helper()
	m, err := readMeta(t.Context(), localDir(path))
	must(t, err)
	edit(m)
	text, err := json.Marshal(m)
	must(t, err)
	must(t, os.WriteFile(filepath.Join(path, metaName), text, 0o600))
}

func TestConformance(t *testing.T) {
	promtest.Conform(t, promtest.Store{Open: func(t *testing.T, all []promtest.Series) shardstore.Shard {
		return open(t, NewKind(0), promtest.WriteBlock(t, t.TempDir(), all))
	}})
}

func TestPublicBlocks(t *testing.T) {
	k := NewKind(0)
	for name, want := range map[string][2]int{
		"index-v1": {102, 102}, "01JWS713P2E4MQW7T643GYGD69": {2434, 2434}, "01KKS78P6B68DNJC87ZVPRGC3X": {4, 480},
	} {
		b := open(t, k, testenv.Data(t, "tsdb/"+name))
		must(t, b.Verify(t.Context()))
		all, err := readAll(t, b)
		must(t, err)
		got := [2]int{len(all), 0}
		for i, s := range all {
			got[1] += len(s.Samples)
			if s.Labels.Has("replica") || i > 0 && labels.Compare(all[i-1].Labels, s.Labels) >= 0 {
				t.Errorf("%s: %s has an external label, or is out of order", name, s.Labels)
			}
		}
		if got != want {
			t.Errorf("%s has %d series and samples, want %d", name, got, want)
		}
	}
}

func TestOtherEntries(t *testing.T) {
	dir := t.TempDir()
	must(t, os.MkdirAll(filepath.Join(dir, "wal", "checkpoint.00000001"), 0o700))
	must(t, os.WriteFile(filepath.Join(dir, "lock"), nil, 0o600))
	for _, name := range []string{"wal", "lock", "gone"} {
		if err := admit(t, NewKind(0), filepath.Join(dir, name)); !errors.Is(err, shardstore.ErrOtherKind) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestTombstones(t *testing.T) {
	k, all := NewKind(0), promtest.Synthetic(1, 2, -500, 500, 1)
	path := promtest.WriteBlock(t, t.TempDir(), all)
	must(t, os.Remove(filepath.Join(path, tombstonesName)))
	holds(t, open(t, k, path), all)
	if entries, _ := os.ReadDir(path); len(entries) != 3 {
		t.Errorf("reading left %v", entries)
	}

	promtest.Delete(t, path, -500, 17, promtest.Matchers(t, "temperature")...)
	holds(t, open(t, k, path), append(all[:1:1], promtest.Cut(all[1:], 18, 500)...))

	must(t, os.Remove(filepath.Join(path, tombstonesName)))
	if err := admit(t, k, path); !errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("without the tombstones that meta.json counts: %v", err)
	}
}

func TestReplaces(t *testing.T) {
	k, dir := NewKind(0), t.TempDir()
	all := promtest.Synthetic(1, 2, 0, 299, 1)
	paths := map[string]string{}
	for i, name := range []string{"a", "b", "c"} {
		paths[name] = promtest.WriteBlock(t, dir, promtest.Cut(all, int64(i)*100, int64(i)*100+99))
	}
	paths["stranger"] = promtest.WriteBlock(t, dir, promtest.Cut(all, 0, 99))
	paths["ab"] = promtest.Compact(t, dir, paths["a"], paths["b"])
	paths["abc"] = promtest.Compact(t, dir, paths["ab"], paths["c"])
	paths["half of the series"] = promtest.Compact(t, dir, paths["a"], paths["b"])
	editMeta(t, paths["half of the series"], func(m *meta) { m.Thanos.Labels = map[string]string{"shard": "1_of_2"} })
	paths["part of the time"] = promtest.Compact(t, dir, paths["b"], paths["c"])
	editMeta(t, paths["part of the time"], func(m *meta) { m.MaxTime = 250 })

	want := map[string]bool{
		"ab>a": true, "ab>b": true, "abc>a": true, "abc>b": true, "abc>c": true, "abc>ab": true,
		"part of the time>b": true, "abc>part of the time": true,
	}
	for x := range paths {
		for y := range paths {
			if got := open(t, k, paths[x]).Replaces(open(t, k, paths[y])); got != want[x+">"+y] {
				t.Errorf("%s replaces %s: %v", x, y, got)
			}
		}
	}
	holds(t, open(t, k, paths["abc"]), all)
}

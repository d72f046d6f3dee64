package tsdb

import (
	"bytes"
	"errors"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/shardstore"
)

const firstSegment = "chunks/000001"

func TestCopyUnderWay(t *testing.T) {
	k, all := NewKind(0), promtest.Synthetic(1, 6, 0, 300, 1)
	path := promtest.WriteBlock(t, t.TempDir(), all)
	for _, name := range []string{metaName, indexName, tombstonesName, firstSegment} {
		file := filepath.Join(path, name)
		whole, err := os.ReadFile(file)
		must(t, err)
		for _, size := range []int{0, 6, 8, len(whole) / 2, len(whole) - 1} {
			// Some programs give a file its size first.
			for _, content := range [][]byte{whole[:size], append(whole[:size:size], make([]byte, len(whole)-size)...)} {
				if bytes.Equal(content, whole) {
					continue
				}
				must(t, os.WriteFile(file, content, 0o600))
				want := shardstore.ErrDamaged
				if len(content) < len(whole) {
					want = shardstore.ErrIncomplete
				}
				if name == tombstonesName && len(content) < len(whole) { // meta.json counts none
					want = nil
				}
				if err := admit(t, k, path); !errors.Is(err, want) {
					t.Errorf("%s with %d of %d bytes: %v", name, size, len(whole), err)
				}
			}
		}
		must(t, os.Remove(file))
		if err := admit(t, k, path); name != tombstonesName && !errors.Is(err, shardstore.ErrIncomplete) {
			t.Errorf("without %s: %v", name, err)
		}
		must(t, os.WriteFile(file, whole, 0o600))
		must(t, admit(t, k, path))
	}
}

func TestFlippedBytes(t *testing.T) {
	k, all := NewKind(0), promtest.Synthetic(1, 4, 0, 20, 1)
	path := promtest.WriteBlock(t, t.TempDir(), all)
	for _, name := range []string{indexName, tombstonesName, firstSegment} {
		file := filepath.Join(path, name)
		whole, err := os.ReadFile(file)
		must(t, err)
		for i := range whole {
			whole[i] ^= 0x81
			must(t, os.WriteFile(file, whole, 0o600))
			whole[i] ^= 0x81
			b := open(t, k, path)
			if got, err := readAll(t, b); !errors.Is(err, shardstore.ErrDamaged) && (err != nil || promtest.Text(got) != promtest.Text(all)) {
				t.Fatalf("byte %d of %s: got %v and\n%s", i, name, err, promtest.Text(got))
			}
			must(t, b.Close())
		}
		must(t, os.WriteFile(file, whole, 0o600))
	}
}

func TestCutShortDuringARead(t *testing.T) {
	all := promtest.Synthetic(1, 400, 0, 50, 1)
	path := promtest.WriteBlock(t, t.TempDir(), all)
	b := open(t, NewKind(0), path)
	for _, name := range []string{indexName, firstSegment} {
		file := filepath.Join(path, name)
		whole, err := os.ReadFile(file)
		must(t, err)
		for _, size := range []int{0, 100, len(whole) / 2, len(whole) - 3} {
			q, err := b.Querier(math.MinInt64, math.MaxInt64)
			must(t, err)
			set := q.Select(t.Context(), true, nil, everything())
			names, _, err := q.LabelValues(t.Context(), "__name__", nil)
			must(t, errors.Join(err, os.Truncate(file, int64(size))))
			if _, err := promtest.Read(set); !errors.Is(err, shardstore.ErrDamaged) {
				t.Errorf("%s cut to %d bytes: %v", name, size, err)
			}
			if _, _, err := q.LabelValues(t.Context(), "job", nil); name == indexName && err == nil {
				t.Errorf("labels were read from an index of %d bytes", size)
			}
			must(t, q.Close())
			if names[0] != "requests_total" {
				t.Errorf("names have become %q", names)
			}
			must(t, os.WriteFile(file, whole, 0o600))
			holds(t, b, all)
		}
	}
}

func TestRemovedOrSwapped(t *testing.T) {
	k, dir, all := NewKind(0), t.TempDir(), promtest.Synthetic(1, 4, 0, 50, 1)
	path := promtest.WriteBlock(t, dir, all)
	mapped, unread := open(t, k, path), open(t, k, path)
	holds(t, mapped, all)
	must(t, os.RemoveAll(path))
	must(t, os.Rename(promtest.WriteBlock(t, dir, all[:1]), path))
	holds(t, mapped, all)
	if _, err := readAll(t, unread); !errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("another block in its place: %v", err)
	}
}

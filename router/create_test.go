package router

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"testing"
)

func TestFailedFirstChangeLeavesNoDataset(t *testing.T) {
	n, good := newNode(t, Options{}), series(0, 3, 15)
	backward := func(meanwhile func()) error {
		_, err := n.Import(n.ctx, "d", func(yield func(*record) bool) {
			meanwhile()
			_ = yield(&good[1]) && yield(&good[0])
		}, ImportOptions{})
		return err
	}
	fails := func(meanwhile func(), want ...string) {
		t.Helper()
		must(t, os.RemoveAll(n.path()))
		n.rescan()
		if err := backward(meanwhile); !errors.Is(err, ErrInvalid) {
			t.Fatalf("the import gave %v", err)
		}
		if names, err := n.Datasets(); err != nil || !slices.Equal(names, want) {
			t.Fatalf("the datasets are %q, %v", names, err)
		}
	}

	fails(func() {})
	if _, err := n.Dataset(n.ctx, "d"); !errors.Is(err, ErrNotFound) {
		t.Errorf("the dataset is still open: %v", err)
	}
	fails(func() { n.write(good...) }, "d")
	n.expect(Query{Range: between(0, day)}, good...)

	fails(func() { must(t, os.WriteFile(n.path("_notes"), nil, 0o666)) }, "d")
	must(t, os.Remove(n.path("_notes")))
	if err := backward(func() {}); !errors.Is(err, ErrInvalid) {
		t.Fatalf("the import gave %v", err)
	}
	if _, err := os.Stat(n.path()); errors.Is(err, fs.ErrNotExist) {
		t.Error("a dataset that was there before has gone")
	}
}

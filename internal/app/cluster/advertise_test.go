package cluster

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/router"
)

func TestOnlyChangedDatasetsArePending(t *testing.T) {
	dir, c := t.TempDir(), New(Options{})
	r, err := router.Open(dir, router.Options{Cluster: c})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	a, b := filepath.Join(dir, "a"), filepath.Join(dir, "b")
	after := func(step string, err error, want ...string) {
		t.Helper()
		if err := errors.Join(err, r.Rescan(t.Context())); err != nil {
			t.Fatal(err)
		}
		if got := c.pending.take(); !slices.Equal(got, want) {
			t.Errorf("after %s, %v are pending, want %v", step, got, want)
		}
	}
	after("making two", errors.Join(os.Mkdir(a, 0o777), os.Mkdir(b, 0o777)), "a", "b")
	after("no change", nil)
	after("an edit", os.WriteFile(filepath.Join(a, "dataset.yaml"), []byte("replicas: 2\n"), 0o666), "a")
	after("a removal", os.Remove(b), "b")
}

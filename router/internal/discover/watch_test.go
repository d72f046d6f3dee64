package discover

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newScanner returns the scanner of an empty dataset whose active store closes after each use.
func newScanner(t *testing.T) *Scanner {
	root := &datadir.Root{Path: t.TempDir(), Now: time.Now, Native: native.NewKind(0, 1<<20), Stores: active.NewPool(0, classed.ErrBusy)}
	d := &datadir.Dataset{Root: root, Name: "d", Path: filepath.Join(root.Path, "d"), Ctx: t.Context(), Log: hclog.NewNullLogger()}
	must(t, os.Mkdir(d.Path, 0o777))
	s := NewScanner(d, NewConfig([]shardstore.Kind{root.Native}, false), local.NewDir(d), layout.NewPublisher(d, nil, func() {}))
	s.PauseWrites = func(publish func()) { publish() }
	t.Cleanup(func() {
		s.Close(classed.ErrUnavailable)
		root.Tasks.Wait()
		root.Stores.Close()
		must(t, root.Native.Close())
	})
	return s
}

func TestTimedRescanPassesOverOnlyWhatIsUnchanged(t *testing.T) {
	for name, change := range map[string]func(s *Scanner) error{
		"a new entry":    func(s *Scanner) error { return os.Mkdir(s.Join("shard"), 0o777) },
		"new settings":   func(s *Scanner) error { return os.WriteFile(s.Join(settings.FileName), []byte("dedup: true"), 0o666) },
		"no settings":    func(s *Scanner) error { return os.Remove(s.Join(settings.FileName)) },
		"no local state": func(s *Scanner) error { return os.RemoveAll(s.dir.Path) },
		"restored": func(s *Scanner) error {
			aside := filepath.Join(s.Root.Path, "_aside")
			return errors.Join(os.Rename(s.Path, aside), os.CopyFS(s.Path, os.DirFS(aside)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScanner(t)
			must(t, os.WriteFile(s.Join(settings.FileName), []byte("dedup: false"), 0o666))
			must(t, s.EnsureLocal())
			must(t, os.Chtimes(s.Path, time.Time{}, time.Now().Add(-time.Hour)))
			s.Unchanged()
			s.idle.since = time.Now().Add(-time.Hour)
			if !s.Unchanged() || !s.idle.certain {
				t.Fatal("an idle dataset is scanned")
			}
			if must(t, change(s)); s.Unchanged() {
				t.Fatal("the change is missed")
			}
		})
	}
}

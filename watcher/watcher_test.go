package watcher

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fsnotify/fsnotify"
	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, w *Watcher, scan func(key string)) {
	var wg sync.WaitGroup
	wg.Go(func() { w.Run(t.Context(), scan) })
	t.Cleanup(wg.Wait)
}

// A rig uses a watcher without a timer as a real caller does: a scan lists the
// key's directory and sets the watch again.
type rig struct {
	*Watcher
	t    *testing.T
	root string

	mu    sync.Mutex
	dirs  map[string]string
	seen  map[string]bool // "key/entry"
	scans map[string]int
}

func newRig(t *testing.T, dirs ...string) *rig {
	r := &rig{
		Watcher: New(0, hclog.NewNullLogger()), t: t, root: t.TempDir(),
		dirs: map[string]string{}, seen: map[string]bool{}, scans: map[string]int{},
	}
	for _, dir := range dirs {
		must(t, os.MkdirAll(r.path(dir), 0o755))
	}
	run(t, r.Watcher, func(key string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		entries, _ := os.ReadDir(r.dirs[key])
		for _, e := range entries {
			r.seen[key+"/"+e.Name()] = true
		}
		r.scans[key]++
		if dir, ok := r.dirs[key]; ok {
			r.Watch(key, dir)
		}
	})
	return r
}

func (r *rig) path(name string) string { return filepath.Join(r.root, name) }

func (r *rig) watch(key, dir string) {
	r.mu.Lock()
	r.dirs[key] = r.path(dir)
	r.Watch(key, r.path(dir))
	r.mu.Unlock()
	r.await("a first scan of "+key, func() bool { return r.scans[key] > 0 })
}

func (r *rig) forget(key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.dirs, key)
	r.Watch(key)
}

func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(20 * time.Second); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		r.mu.Lock()
		ok := done()
		r.mu.Unlock()
		if ok {
			return
		}
	}
	r.t.Fatalf("gave up waiting for %s", what)
}

// hears shows that the keys hear of changes in dir. It takes several, since the
// first may be found by scans that were due anyway.
func (r *rig) hears(dir string, keys ...string) {
	r.t.Helper()
	for range 4 {
		f, err := os.CreateTemp(r.path(dir), ".file")
		must(r.t, err)
		must(r.t, f.Close())
		for _, key := range keys {
			entry := key + "/" + filepath.Base(f.Name())
			r.await(entry, func() bool { return r.seen[entry] })
		}
	}
}

func TestEventsPromptOnlyTheirKeys(t *testing.T) {
	r := newRig(t, "a", "b")
	r.watch("a", "a")
	r.watch("b", "b")
	r.hears("a", "a")
	r.await("b to have had just its first scan", func() bool { return r.scans["b"] == 1 })
}

func TestKeysShareADirectory(t *testing.T) {
	r := newRig(t, "dir")
	must(t, os.Symlink("dir", r.path("link")))
	r.watch("a", "link")
	r.watch("b", "dir")
	r.watch("c", "dir")
	r.hears("dir", "a", "b", "c")
	r.forget("a")
	r.forget("b")
	r.hears("dir", "c")
	r.forget("c")
	if left := r.notify.WatchList(); len(left) != 0 {
		t.Errorf("still watching %q", left)
	}
}

func TestWatchReplacesTheSet(t *testing.T) {
	r := newRig(t, "old", "new")
	r.watch("a", "old")
	r.watch("a", "new")
	r.hears("new", "a")
	if list := r.notify.WatchList(); len(list) != 1 {
		t.Errorf("watching %q", list)
	}
}

func TestRecreatedDirectory(t *testing.T) {
	for _, parentWatched := range []bool{false, true} {
		r := newRig(t, "dir")
		r.watch("a", "dir")
		if parentWatched {
			r.watch("root", ".")
		}
		r.mu.Lock() // no scan sees it missing
		err := errors.Join(os.Remove(r.path("dir")), os.Mkdir(r.path("dir"), 0o755))
		r.mu.Unlock()
		must(t, err)
		r.hears("dir", "a")
	}
}

func TestDirectoryThatAppearsLater(t *testing.T) {
	r := newRig(t)
	r.Watch("a", r.path("dir"))
	must(t, os.Mkdir(r.path("dir"), 0o755))
	r.watch("a", "dir")
	r.hears("dir", "a")
}

func TestSymlinkSwap(t *testing.T) {
	r := newRig(t, "v1", "v2/new")
	must(t, os.Symlink("v1", r.path("..data")))
	r.watch("root", ".")
	r.watch("a", "..data")
	must(t, os.Symlink("v2", r.path("..data_tmp")))
	must(t, os.Rename(r.path("..data_tmp"), r.path("..data")))
	r.await("the swap to be heard", func() bool { return r.scans["root"] > 1 })
	r.watch("a", "..data")
	r.await("the new content", func() bool { return r.seen["a/new"] })
	r.hears("v2", "a")
}

// The watch moves along without an event, and keeps its old name.
func TestRenamedParent(t *testing.T) {
	r := newRig(t, "old/dir")
	r.watch("old", "old/dir")
	must(t, os.Rename(r.path("old"), r.path("new")))
	r.watch("new", "new/dir")
	r.forget("old")
	r.hears("new/dir", "new")
}

func TestOverflowPromptsEveryKey(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs inotify's bounded queue")
	}
	text, _ := os.ReadFile("/proc/sys/fs/inotify/max_queued_events")
	queue, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || queue > 1<<20 {
		t.Skipf("can't fill a queue of %q events", text)
	}
	r := newRig(t, "noisy/0", "noisy/1", "quiet")
	r.watch("noisy", "noisy")
	r.watch("quiet", "quiet")

	r.Watcher.mu.Lock() // stalls the reading of events
	for i := range queue + 5000 {
		// The kernel would merge equal events that follow each other.
		err = errors.Join(err, os.Chmod(r.path("noisy/"+strconv.Itoa(i%2)), 0o755))
	}
	err = errors.Join(err, os.Mkdir(r.path("quiet/unheard"), 0o755))
	r.Watcher.mu.Unlock()
	must(t, err)
	r.await("the entry whose event was lost", func() bool { return r.seen["quiet/unheard"] })
	r.hears("quiet", "quiet")
}

func TestTimerAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var scans atomic.Int32
		w := NewTimerOnly(time.Minute)
		w.Watch("a", t.TempDir())
		run(t, w, func(string) { scans.Add(1) })
		time.Sleep(3*time.Minute + debounce/2)
		w.Watch("a") // the third scan is due, but hasn't begun
		time.Sleep(time.Hour)
		if scans.Load() != 2 {
			t.Errorf("%d scans, want 2", scans.Load())
		}
	})
}

func TestFallsBackToTheTimer(t *testing.T) {
	for name, open := range map[string]func() (*fsnotify.Watcher, error){
		"no start": func() (*fsnotify.Watcher, error) { return nil, errors.New("too many open files") },
		"no watch": func() (*fsnotify.Watcher, error) {
			notify, err := fsnotify.NewWatcher()
			must(t, err)
			return notify, notify.Close()
		},
	} {
		var log bytes.Buffer
		w := New(time.Millisecond, hclog.New(&hclog.LoggerOptions{Output: &log}))
		w.open = open
		dir, scans := t.TempDir(), 0
		w.Watch("a", dir)
		ctx, stop := context.WithTimeout(t.Context(), 20*time.Second)
		w.Run(ctx, func(key string) {
			w.Watch(key, dir)
			if scans++; scans == 3 {
				stop()
			}
		})
		if stop(); scans != 3 || strings.Count(log.String(), "[WARN]") != 1 {
			t.Errorf("%s: %d scans, and the log says %q", name, scans, log.String())
		}
	}
}

func TestTooFewWatches(t *testing.T) {
	r := newRig(t, "a", "b", "c")
	r.watch("a", "a")
	var refused atomic.Int32
	r.Watcher.mu.Lock()
	add := r.add
	r.add = func(notify *fsnotify.Watcher, path string) error {
		if len(notify.WatchList()) == 0 {
			return add(notify, path)
		}
		refused.Add(1)
		return syscall.ENOSPC
	}
	r.Watcher.mu.Unlock()
	if r.Watch("many", r.path("b"), r.path("c")); refused.Load() != 1 || !r.knows("many") {
		t.Fatalf("%d watches were refused, want 1, and the key must be left to the timer", refused.Load())
	}
	r.hears("a", "a")
	r.forget("a")
	r.watch("b", "b")
	r.hears("b", "b")
}

func TestTimerPassesOverUnchangedKeys(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	w := NewTimerOnly(time.Hour)
	w.Unchanged = func(key string) bool { return key == "idle" }
	w.Watch("idle", t.TempDir())
	w.Watch("busy", t.TempDir())
	looked := make(chan string, 2)
	scans := newScheduler(ctx, func(key string) { looked <- key })
	w.begin(nil, scans)
	w.triggerChanged()
	scans.wait()
	if len(looked) != 1 || <-looked != "busy" {
		t.Fatal("the scans were not of the changed key alone")
	}
}

// Package watcher says when a directory needs another look.
//
// The caller groups directories under keys of its choice, and is called with a
// key when something in its directories may have changed. It is never told what:
// a look reads the directory as it is, so a call too many is harmless. A look is
// prompted by
//
//   - any file system event in the key's directories (not below them),
//   - a watch that has just begun, since the caller's last scan came before it,
//   - the loss of events, as when the kernel's queue overflows, and
//   - a timer, which is all there is where the file system sends no events.
//
// Each prompt is followed by a look that begins after it. Prompts that come close
// together share one. A key is never looked at twice at once, and a slow look
// doesn't hold up other keys.
package watcher

import (
	"context"
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/fsnotify/fsnotify"
	"github.com/hashicorp/go-hclog"
)

// Watcher watches directories. Its methods are safe for concurrent use.
type Watcher struct {
	// Unchanged, if it is set before [Watcher.Run], is asked about each key when the
	// timer fires. It spares the look at a key for which it reports true.
	Unchanged func(key string) bool

	every time.Duration
	log   hclog.Logger
	open  func() (*fsnotify.Watcher, error) // nil for the timer alone
	warn  sync.Once

	mu      sync.Mutex
	keys    map[string]map[string]*watch // key → directory as given → its watch, or nil
	watches map[string]*watch            // by real path
	notify  *fsnotify.Watcher            // nil unless running with events
	looks   *scheduler                   // nil unless running
}

// New returns a watcher that listens for events and also prompts a look at every
// key at the given interval, unless that is zero. If events can't be had, it logs
// that once and relies on the timer. It holds no resources until [Watcher.Run].
func New(every time.Duration, log hclog.Logger) *Watcher {
	w := NewTimerOnly(every)
	w.log, w.open = log, fsnotify.NewWatcher
	return w
}

// NewTimerOnly returns a watcher that doesn't listen for events.
func NewTimerOnly(every time.Duration) *Watcher {
	return &Watcher{every: every, keys: map[string]map[string]*watch{}, watches: map[string]*watch{}}
}

// Run calls look with each key that needs it, until ctx ends. Then it releases
// all watches, waits for the calls under way and returns. Look may call
// [Watcher.Watch]. Run must be called at most once.
func (w *Watcher) Run(ctx context.Context, look func(key string)) {
	looks := newScheduler(ctx, func(key string) {
		if w.knows(key) {
			look(key)
		}
	})
	defer looks.wait()

	var events <-chan fsnotify.Event
	lost := make(chan struct{}, 1)
	notify := w.listen()
	if notify != nil {
		events = notify.Events
		var drain sync.WaitGroup
		drain.Go(func() { w.drainErrors(notify, lost) })
		defer drain.Wait()
		defer notify.Close()
	}
	w.begin(notify, looks)
	defer w.end()

	var sweeper sync.WaitGroup
	defer sweeper.Wait()
	sweeping := make(chan struct{}, 1)
	tick := time.Tick(w.every)
	for {
		select {
		case <-ctx.Done():
			return
		case event, ok := <-events:
			if !ok {
				events = nil
				continue
			}
			w.handle(event)
		case <-lost:
			w.restart()
		case <-tick:
			select {
			case sweeping <- struct{}{}:
				sweeper.Go(func() {
					w.promptChanged()
					<-sweeping
				})
			default: // one key's slow directory mustn't hold up the others
				w.promptAll()
			}
		}
	}
}

func (w *Watcher) listen() *fsnotify.Watcher {
	if w.open == nil {
		return nil
	}
	notify, err := w.open()
	if err != nil {
		w.warnOnce(err)
		return nil
	}
	return notify
}

func (w *Watcher) warnOnce(err error) {
	w.warn.Do(func() {
		w.log.Warn("can't watch for file events, so changes show only at the next rescan", "every", w.every, "error", err)
	})
}

// drainErrors must never wait for w.mu: fsnotify sends some errors while it holds
// its own lock, for which the holder of w.mu may be waiting.
func (w *Watcher) drainErrors(notify *fsnotify.Watcher, lost chan<- struct{}) {
	for err := range notify.Errors {
		w.log.Debug("file events may have been lost", "error", err)
		if errors.Is(err, fsnotify.ErrEventOverflow) {
			select {
			case lost <- struct{}{}:
			default:
			}
		}
	}
}

// begin starts the watches that were asked for before Run.
func (w *Watcher) begin(notify *fsnotify.Watcher, looks *scheduler) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.notify, w.looks = notify, looks
	w.renew()
}

func (w *Watcher) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.notify, w.looks = nil, nil
	clear(w.keys)
	clear(w.watches)
}

func (w *Watcher) knows(key string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.keys[key] != nil
}

func (w *Watcher) handle(event fsnotify.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if parent := w.watches[filepath.Dir(event.Name)]; parent != nil {
		w.prompt(parent)
	}
	if self := w.watches[filepath.Clean(event.Name)]; self != nil {
		w.prompt(self)
		// The next directory of this name may get the same inode number, so only
		// this event can tell that the watch is gone.
		if event.Has(fsnotify.Remove | fsnotify.Rename) {
			w.drop(self)
		}
	}
}

// restart recovers from lost events, any of which may have told of a lost watch.
func (w *Watcher) restart() {
	w.mu.Lock()
	for _, d := range w.watches {
		w.drop(d)
	}
	w.renew()
	w.mu.Unlock()
	w.promptAll()
}

func (w *Watcher) promptAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for key := range w.keys {
		w.looks.prompt(key)
	}
}

// promptChanged asks about one key after the other, which costs far less than a look at each.
func (w *Watcher) promptChanged() {
	w.mu.Lock()
	keys, looks := slices.AppendSeq(make([]string, 0, len(w.keys)), maps.Keys(w.keys)), w.looks
	w.mu.Unlock()
	for _, key := range keys {
		if w.Unchanged == nil || !w.Unchanged(key) {
			looks.prompt(key)
		}
	}
}

func (w *Watcher) prompt(d *watch) {
	for key := range d.keys {
		w.looks.prompt(key)
	}
}

// Package watcher tells its caller when a directory needs to be scanned again.
//
// The caller groups directories under keys of its choice, and is called with a key when something
// in those directories may have changed. It is never told what changed: a scan reads the directory
// as it is, so an extra call is harmless. A scan is triggered by
//
//   - any file system event in the key's directories (not below them),
//   - a watch that has just begun, since the caller's last scan came before it,
//   - the loss of events, as when the kernel's queue overflows, and
//   - a timer, which is the only trigger where the file system sends no events.
//
// Every trigger is followed by a scan that begins after it. Triggers that come close together share
// one scan, and a key pauses between its scans. A key never has two scans at once, and a slow scan
// doesn't delay other keys.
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
	// Unchanged, if set before [Watcher.Run], is called with each key when the timer fires. If it
	// returns true, that key isn't scanned.
	Unchanged func(key string) bool

	every time.Duration
	log   hclog.Logger
	open  func() (*fsnotify.Watcher, error) // nil for the timer alone
	add   func(*fsnotify.Watcher, string) error
	warn  sync.Once

	mu      sync.Mutex
	keys    map[string]map[string]*watch // key → directory as given → its watch, or nil
	watches map[string]*watch            // by real path
	byInode map[uint64][]*watch          // the same watches; several devices may have one number
	notify  *fsnotify.Watcher            // nil unless running with events
	scans   *scheduler                   // nil unless running
}

// New returns a watcher that listens for events, and also triggers a scan of every key at the given
// interval, unless that is zero. If events are unavailable, it logs that once and relies on the
// timer. It holds no resources until [Watcher.Run].
func New(every time.Duration, log hclog.Logger) *Watcher {
	w := NewTimerOnly(every)
	w.log, w.open, w.add = log, fsnotify.NewWatcher, (*fsnotify.Watcher).Add
	return w
}

// NewTimerOnly returns a watcher that doesn't listen for events.
func NewTimerOnly(every time.Duration) *Watcher {
	return &Watcher{every: every, keys: map[string]map[string]*watch{}, watches: map[string]*watch{}, byInode: map[uint64][]*watch{}}
}

// Run calls scan with each key that needs it, until ctx ends. Then it releases all watches, waits
// for the scans in progress and returns. Scan may call [Watcher.Watch]. Run must be called at most
// once.
func (w *Watcher) Run(ctx context.Context, scan func(key string)) {
	scans := newScheduler(ctx, func(key string) {
		if w.knows(key) {
			scan(key)
		}
	})
	defer scans.wait()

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
	w.begin(notify, scans)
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
					w.triggerChanged()
					<-sweeping
				})
			default: // the last check is stuck on a slow directory, which mustn't delay the others
				w.triggerAll()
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

// drainErrors must never wait for w.mu: fsnotify sends some errors while holding its own lock, and
// the holder of w.mu may be waiting for that lock.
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

// begin starts the watches that were requested before Run.
func (w *Watcher) begin(notify *fsnotify.Watcher, scans *scheduler) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.notify, w.scans = notify, scans
	w.renew()
}

func (w *Watcher) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.notify, w.scans = nil, nil
	clear(w.keys)
	clear(w.watches)
	clear(w.byInode)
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
		w.trigger(parent)
	}
	if self := w.watches[filepath.Clean(event.Name)]; self != nil {
		w.trigger(self)
		// The next directory of this name may get the same inode number, so only
		// this event can tell that the watch is gone.
		if event.Has(fsnotify.Remove | fsnotify.Rename) {
			w.drop(self)
		}
	}
}

// restart recovers from lost events by starting all watches again, since a lost event may have
// reported the end of a watch.
func (w *Watcher) restart() {
	w.mu.Lock()
	for _, d := range w.watches {
		w.drop(d)
	}
	w.renew()
	w.mu.Unlock()
	w.triggerAll()
}

func (w *Watcher) triggerAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for key := range w.keys {
		w.scans.trigger(key)
	}
}

// triggerChanged calls Unchanged for each key in turn, which costs far less than scanning each.
func (w *Watcher) triggerChanged() {
	w.mu.Lock()
	keys, scans := slices.AppendSeq(make([]string, 0, len(w.keys)), maps.Keys(w.keys)), w.scans
	w.mu.Unlock()
	for _, key := range keys {
		if w.Unchanged == nil || !w.Unchanged(key) {
			scans.trigger(key)
		}
	}
}

func (w *Watcher) trigger(d *watch) {
	for key := range d.keys {
		w.scans.trigger(key)
	}
}

package discover

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/timesplice/timesplice/router/internal/layout"
)

var errBeingRead = errors.New("it is being read, and other changes to the dataset's directory wait for that")

// openings lists the new and changed entries that a scan is opening. A large file takes long, and
// until the scan ends replies come from the view before it, so they must say what they lack.
type openings struct {
	mu      sync.Mutex
	entries []*layout.Entry // oldest first
	begun   chan struct{}   // gets a value when an entry is added
	shown   bool            // the current view lists some of the entries; the scanner's lock guards it
}

// begin lists a name until end is called.
func (o *openings) begin(name string, old *layout.Entry) (end func()) {
	e := &layout.Entry{Name: name, Err: errBeingRead, Arriving: true, Info: layout.AnyTime(name)}
	if old != nil && old.Err == nil {
		e.Notice = name + " has changed, and this answer has its earlier version: " + errBeingRead.Error()
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.entries = append(o.entries, e)
	select {
	case o.begun <- struct{}{}:
	default:
	}
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.entries = slices.DeleteFunc(o.entries, func(other *layout.Entry) bool { return other == e })
	}
}

func (o *openings) oldest() []*layout.Entry {
	const most = 5
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.entries[:min(len(o.entries), most)])
}

// showOpenings calls open, and meanwhile shows the slowest openings as arriving. Each update
// builds a new layout, so the pause between updates doubles.
func (s *Scanner) showOpenings(open func()) {
	done := make(chan struct{})
	s.openings.begun = make(chan struct{}, 1)
	go func() {
		defer close(done)
		open()
	}()
	select {
	case <-done:
	case <-s.openings.begun: // the time that unchanged entries have taken doesn't count
	}
	var shown []*layout.Entry
	for pause := 25 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		select {
		case <-done:
			return
		case <-time.After(pause):
		}
		if now := s.openings.oldest(); len(now) > 0 && !slices.Equal(now, shown) {
			shown, s.openings.shown = now, true
			s.views.Replace(func(e *layout.Entry) bool { return errors.Is(e.Err, errBeingRead) }, now)
		}
	}
}

package discover

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

var errNotListed = errors.New("it is being listed")

// mountSpec says which tree of files a mount serves. Another spec makes another mount.
type mountSpec struct {
	name     string // of the mount's own entry. The others are named NAME/PATH.
	location objstore.Location
	match    lake.Pattern
	settings string             // the checksum of the kinds' settings
	labels   *shardstore.Labels // see [labelsAt]
}

func (a mountSpec) equal(b mountSpec) bool {
	sameLabels := a.labels.Equal(b.labels)
	a.labels = b.labels
	return sameLabels && a == b
}

// mount serves the entries of a tree of files, such as a prefix in a bucket. It lists the tree and
// opens its entries while the scanner's lock is free, and a scan then takes them over.
type mount struct {
	mountSpec
	s      *Scanner
	ctx    context.Context // ends when the mount is dropped
	cancel context.CancelFunc
	ready  chan struct{} // closed once the first listing has been published, or has failed

	syncing sync.Mutex // held during a listing; taken before the scanner's lock
	store   objstore.Store

	// The scanner's lock guards the rest.
	entries map[string]*layout.Entry // the mount is a user of each
	err     error                    // of the last listing
	notice  string                   // says what that listing seemed to lack
}

// setMounts starts and drops mounts, so that there is one for each spec.
func (s *Scanner) setMounts(specs []mountSpec) {
	var mounts []*mount
	for _, spec := range specs {
		spec.settings = s.settings.Checksum
		if i := slices.IndexFunc(s.allMounts(), func(m *mount) bool { return m.equal(spec) }); i >= 0 {
			mounts = append(mounts, s.allMounts()[i])
			continue
		}
		m := &mount{mountSpec: spec, s: s, ready: make(chan struct{}), err: errNotListed}
		m.ctx, m.cancel = context.WithCancel(s.Ctx)
		mounts = append(mounts, m)
		s.Tasks.Go(func() {
			defer close(m.ready)
			m.sync()
		})
	}
	for _, m := range s.allMounts() {
		if !slices.Contains(mounts, m) {
			m.cancel()
			releaseOthers(m.entries)
			m.entries = nil
		}
	}
	if !slices.Equal(mounts, s.allMounts()) {
		s.mounts.Store(&mounts)
	}
}

func (s *Scanner) allMounts() []*mount { return *s.mounts.Load() }

// releaseOthers releases the entries that are in none of kept.
func releaseOthers(entries map[string]*layout.Entry, kept ...map[string]*layout.Entry) {
	for name, e := range entries {
		if !slices.ContainsFunc(kept, func(k map[string]*layout.Entry) bool { return k[name] == e }) {
			e.Release()
		}
	}
}

// addMounted adds the entries of the mounts to found.
func (s *Scanner) addMounted(found map[string]*layout.Entry) {
	for _, m := range s.allMounts() {
		found[m.name] = sameOr(s.entries[m.name], labeled(m.ownEntry(), m.labels))
		for name, e := range m.entries {
			if slices.Contains(s.retired, name) || e.Retired.Load() {
				continue
			}
			if found[name] = e; s.entries[name] != e {
				e.Retain()
			}
		}
	}
}

// ownEntry returns the entry that stands for the tree as a whole.
func (m *mount) ownEntry() *layout.Entry {
	e := &layout.Entry{Name: m.name, Err: m.err}
	if errors.Is(m.err, shardstore.ErrRemote) {
		e.Fix = "reads go on once the bucket can be listed"
	}
	switch {
	case m.err == nil:
		e.Err, e.Notice = errFolder, m.notice
	case errors.Is(m.err, shardstore.ErrRemote) && m.listedBefore(): // [Scanner.addUnlisted] fails the time that it held
		e.Notice = fmt.Sprintf("%s is assumed to hold only the time that it held before: %v", m.name, m.err)
	default:
		e.Info = layout.AnyTime(m.name)
	}
	return e
}

// place identifies what the mount lists, without its credentials.
func (m *mount) place() string {
	return hash(fmt.Appendln(nil, m.location.URL, m.location.S3.Endpoint, m.match))
}

func (m *mount) listedBefore() bool { return m.s.choices.memoryOf(m.name).Learnt() == m.place() }

// sync lists the tree, opens what is new or has changed, and publishes the result.
func (m *mount) sync() {
	m.syncing.Lock()
	defer m.syncing.Unlock()
	s := m.s
	s.mu.Lock()
	t := tree{mount: m, kinds: s.settings.Kinds, known: s.known.Shards, last: m.entries}
	before := m.entries
	s.mu.Unlock()

	s.syncs.Add(1)
	found, err := t.find()
	for again := 0; again < 3 && err == nil && mayBeTorn(t.last, found); again++ {
		outdated := found
		t.last = outdated
		found, err = t.find()
		releaseOthers(outdated, found, before)
	}
	s.syncs.Add(-1)

	s.mu.Lock()
	defer s.mu.Unlock()
	if m.ctx.Err() != nil {
		releaseOthers(found, before)
		return
	}
	if err == nil {
		s.choices.memoryOf(m.name).KeepLearnt(m.place())
	}
	changed := !maps.Equal(found, m.entries) || t.notice != m.notice || fmt.Sprint(err) != fmt.Sprint(m.err)
	releaseOthers(m.entries, found)
	if m.entries, m.err, m.notice = found, err, t.notice; changed {
		s.scan()
	}
}

// mayBeTorn reports whether the tree was changing in a way that one listing can misrepresent: an object
// was gone at its first read, or a block is gone, whose successor the listing may have come too early for.
func mayBeTorn(last, found map[string]*layout.Entry) bool {
	for name, e := range last {
		if now := found[name]; e.Err == nil && e.Info.Metrics && (now == nil || now.Err != nil) {
			return true
		}
	}
	for _, e := range found {
		if errors.Is(e.Err, shardstore.ErrChanged) {
			return true
		}
	}
	return false
}

// SyncMounts lists each bucket of the dataset again. The caller must not have paused scans.
func (s *Scanner) SyncMounts() {
	mounts := s.allMounts()
	parallel.Each(len(mounts), len(mounts), func(i int) {
		select {
		case <-mounts[i].ready:
			mounts[i].sync()
		case <-s.Ctx.Done():
		}
	})
}

// AwaitMounts waits until each bucket has been listed once, or that has failed. Until then,
// all reads fail.
func (s *Scanner) AwaitMounts(ctx context.Context) {
	for waited := (*[]*mount)(nil); waited != s.mounts.Load(); {
		waited = s.mounts.Load()
		for _, m := range *waited {
			select {
			case <-m.ready:
			case <-ctx.Done():
				return
			}
		}
	}
}

package promserver

import (
	"context"
	"encoding/binary"
	"regexp"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

// This file removes the external labels that remote read adds.
//
// Remote read adds each external label to every series that lacks that name, so a reply doesn't show
// whether a series was stored with such a label. But matchers apply to the stored series. So a read is
// split into several queries. The matchers of each query determine which of those labels its series were
// stored with.

const (
	maxReadAttempts = 3
	// A server serialises its configuration for each request. Above this size, checking it
	// would cost more than most reads, so a change is noticed only at the next discovery.
	maxCheckedConfigBytes = 64 << 10
	maxCheckedReplies     = 8192
)

// read assumes the external labels that it saw last, and retries if they have changed.
func (p *prometheus) read(ctx context.Context, q query) (*buffer, error) {
	assumed := p.config.Load()
	if assumed == nil {
		var err error
		if assumed, err = p.loadConfig(ctx); err != nil {
			assumed = new(config) // if the server is down, the read below fails too
		}
	}
	protected := q.widened().protected()
	for range maxReadAttempts {
		found := newBuffer(ctx, q)
		if err := p.readWithout(ctx, protected, nil, labelSlice(assumed.external), found); err != nil {
			return nil, err
		}
		// A new or changed external label changes the reply's key. A removed label shows in found.lacking.
		key := replyKey(q, found)
		if len(found.lacking) == 0 && (len(found.runs) == 0 || (assumed.known() || assumed.inferred) && p.checked.has(key)) {
			return found, nil
		}
		actual, err := p.configAfterRead(ctx, assumed, protected, found)
		if err != nil {
			return nil, err
		}
		if labels.Equal(actual.external, assumed.external) {
			p.checked.add(key)
			return found, nil
		}
		assumed = actual
	}
	return nil, descriptor.RemoteErrorf("the server's external labels keep changing: try again")
}

// protected turns equality matchers into regular expressions. The server would rewrite an equality
// matcher that equals an external label, so that it matches the series without that label. The reply
// wouldn't show the rewrite.
func (q query) protected() query {
	q.matchers = slices.Clone(q.matchers)
	for i, m := range q.matchers {
		if m.Type == labels.MatchEqual && m.Value != "" && m.Name != model.MetricNameLabel {
			q.matchers[i] = &labels.Matcher{Type: labels.MatchRegexp, Name: m.Name, Value: regexp.QuoteMeta(m.Value)}
		}
	}
	return q
}

// replyKey hashes the matchers of a read and the labels of the series that it found.
func replyKey(q query, found *buffer) uint64 {
	var digest xxhash.Digest
	digest.Reset()
	var text []byte
	for _, m := range q.matchers {
		text = append(append(append(append(text, m.Name...), 0xff, byte(m.Type)), m.Value...), 0xff)
	}
	_, _ = digest.Write(text) // it never fails
	for _, run := range found.runs {
		text = binary.LittleEndian.AppendUint64(text[:0], run.labels.Hash())
		_, _ = digest.Write(text)
	}
	return digest.Sum64()
}

// checkedReplies holds the keys of the replies whose labels are known to equal the stored labels.
type checkedReplies struct {
	mu   sync.Mutex
	keys map[uint64]bool
}

func (c *checkedReplies) has(key uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keys[key]
}

func (c *checkedReplies) add(key uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.keys == nil || len(c.keys) >= maxCheckedReplies {
		c.keys = map[uint64]bool{}
	}
	c.keys[key] = true
}

// readWithout reads q and removes the external labels that the server added. No series of q
// was stored with a label in added; any may have been stored with a label in unknown.
//
// Query i asks for the series whose first stored label from unknown is unknown[i]. The last
// query asks for the series with none of them, which is nearly always all series.
func (s *server) readWithout(ctx context.Context, q query, added, unknown []labels.Label, into *buffer) error {
	var queries []query
	for _, l := range unknown {
		queries = append(queries, q.with(labels.MatchRegexp, l.Name, regexp.QuoteMeta(l.Value)))
		q = q.with(labels.MatchNotEqual, l.Name, l.Value)
	}
	queries = append(queries, q)

	all, undecided := slices.Concat(added, unknown), make([]bool, len(queries))
	var builder labels.ScratchBuilder
	err := s.remoteRead(ctx, queries, into, func(i int, series []prompb.Label) (labels.Labels, bool) {
		if undecided[i] = i+1 < len(unknown); undecided[i] {
			return labels.EmptyLabels(), false
		}
		for _, l := range all {
			if !slices.ContainsFunc(series, func(has prompb.Label) bool { return has.Name == l.Name }) && !slices.Contains(into.lacking, l.Name) {
				into.lacking = append(into.lacking, l.Name)
			}
		}
		builder.Reset()
		for _, l := range series {
			if l.Value != "" && !slices.Contains(all[:len(added)+i], labels.Label{Name: l.Name, Value: l.Value}) {
				builder.Add(l.Name, l.Value)
			}
		}
		builder.Sort()
		return builder.Labels(), true
	})
	for i := 0; err == nil && i < len(unknown); i++ {
		if undecided[i] {
			err = s.readWithout(ctx, queries[i], all[:len(added)+i], unknown[i+1:], into)
		}
	}
	return err
}

// configAfterRead returns the configuration after a read. If its external labels equal those
// assumed before the read, they are taken to have been the same during the read.
func (p *prometheus) configAfterRead(ctx context.Context, assumed *config, q query, found *buffer) (*config, error) {
	if assumed.known() {
		// A new external label would be on every series, so without a common label there is none.
		if len(found.lacking) == 0 && (len(assumed.text) > maxCheckedConfigBytes || found.replies == 1 && len(found.commonLabels()) == 0) {
			return assumed, nil
		}
		actual, err := p.loadConfig(ctx)
		if err != nil || actual.known() {
			return actual, err
		}
	}
	return p.inferExternalLabels(ctx, assumed, q, found)
}

// inferExternalLabels finds the external labels of a server that hides its configuration. Each label that
// all series of the reply have is a candidate. A candidate is external if it appears even
// on series that were selected for lacking it.
func (p *prometheus) inferExternalLabels(ctx context.Context, assumed *config, q query, found *buffer) (*config, error) {
	candidates, external := found.commonLabels(), labels.NewBuilder(assumed.external).Del(found.lacking...)
	var probes []query
	for _, l := range candidates {
		probes = append(probes, q.with(labels.MatchEqual, l.Name, ""))
	}
	if len(probes) > 0 {
		err := p.remoteRead(ctx, probes, newBuffer(ctx, q), func(i int, series []prompb.Label) (labels.Labels, bool) {
			for _, l := range series {
				if l.Name == candidates[i].Name && external.Get(l.Name) != l.Value {
					external.Set(l.Name, l.Value)
				}
			}
			return labels.EmptyLabels(), false
		})
		if err != nil {
			return nil, err
		}
	}
	actual := &config{external: external.Labels(), inferred: true}
	// Discovery or another read may have replaced the configuration since this read began.
	if last := p.config.Load(); last == nil || !last.known() && (!last.inferred || last.hidden || !labels.Equal(actual.external, assumed.external)) {
		p.config.CompareAndSwap(last, actual)
	}
	return actual, nil
}

package promproxy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
)

// Version is the release of Prometheus whose engine evaluates the queries.
const Version = "3.16.0"

// The defaults of [Options], which are those of Prometheus.
const (
	DefaultMaxSamples    = 50_000_000
	DefaultMaxConcurrent = 20
	DefaultTimeout       = 2 * time.Minute
	DefaultLookback      = 5 * time.Minute
)

// defaultSubqueryStep applies to a subquery that states no step.
const defaultSubqueryStep = time.Minute

// The values of Prometheus's --enable-feature that change the meaning of a query.
const (
	fillModifiers         = "promql-binop-fill-modifiers"
	delayedNameRemoval    = "promql-delayed-name-removal"
	experimentalFunctions = "promql-experimental-functions"
	unquotedNames         = "promql-unquoted-utf8-names"
	typeAndUnitLabels     = "type-and-unit-labels"
	startTimestamps       = "use-start-timestamps"
)

var promqlFeatures = []string{fillModifiers, delayedNameRemoval, experimentalFunctions, unquotedNames, typeAndUnitLabels, startTimestamps}

// Options configure an [Engine]. The zero value works.
type Options struct {
	// MaxSamples limits the samples that one query holds at once. It also limits the data
	// that a request fetches, to 16 bytes per sample or 16 MiB, whichever is more.
	MaxSamples int
	// MaxConcurrent limits concurrent requests. Further requests wait.
	MaxConcurrent int
	// Timeout limits a request, including its wait.
	Timeout time.Duration
	// Lookback is how far back an instant selector looks for a sample.
	Lookback time.Duration
	// Features are values of Prometheus's --enable-feature that change PromQL.
	Features []string
}

// Engine evaluates queries within limits. It is safe for concurrent use.
type Engine struct {
	opts   Options
	parser parser.Parser
	promql *promql.Engine
	// Both are semaphores. If peers shared one with clients, two busy nodes could deadlock.
	clientSlots, peerSlots chan struct{}
	buffers                sync.Pool // of *[]byte, for the JSON of results
}

// New returns an engine. It fails only if the options are invalid.
func New(opts Options) (*Engine, error) {
	if opts.MaxSamples < 0 || opts.MaxConcurrent < 0 || opts.Timeout < 0 || opts.Lookback < 0 {
		return nil, fmt.Errorf("the limits of queries can't be negative: %+v", opts)
	}
	opts.MaxSamples = cmp.Or(opts.MaxSamples, DefaultMaxSamples)
	opts.MaxConcurrent = cmp.Or(opts.MaxConcurrent, DefaultMaxConcurrent)
	opts.Timeout = cmp.Or(opts.Timeout, DefaultTimeout)
	opts.Lookback = cmp.Or(opts.Lookback, DefaultLookback)
	opts.Features = slices.Clone(opts.Features)
	for _, feature := range opts.Features {
		if !slices.Contains(promqlFeatures, feature) {
			return nil, fmt.Errorf("unknown feature %q: choose from %s", feature, strings.Join(promqlFeatures, ", "))
		}
	}

	e := &Engine{opts: opts, clientSlots: make(chan struct{}, opts.MaxConcurrent), peerSlots: make(chan struct{}, opts.MaxConcurrent)}
	e.buffers.New = func() any { return new([]byte) }
	e.parser = parser.NewParser(parser.Options{
		EnableExperimentalFunctions: e.enabled(experimentalFunctions),
		EnableBinopFillModifiers:    e.enabled(fillModifiers),
		EnableUnquotedUTF8Names:     e.enabled(unquotedNames),
	})
	e.promql = promql.NewEngine(promql.EngineOpts{
		MaxSamples:               opts.MaxSamples,
		Timeout:                  opts.Timeout,
		LookbackDelta:            opts.Lookback,
		NoStepSubqueryIntervalFn: func(int64) int64 { return defaultSubqueryStep.Milliseconds() },
		EnableAtModifier:         true,
		EnableNegativeOffset:     true,
		EnablePerStepStats:       true,
		EnableDelayedNameRemoval: e.enabled(delayedNameRemoval),
		EnableTypeAndUnitLabels:  e.enabled(typeAndUnitLabels),
		UseStartTimestamps:       e.enabled(startTimestamps),
		Parser:                   e.parser,
	})
	return e, nil
}

func (e *Engine) enabled(feature string) bool { return slices.Contains(e.opts.Features, feature) }

// sameFeatures reports whether a server with these features reads PromQL as e does.
func (e *Engine) sameFeatures(features []string) bool {
	return !slices.ContainsFunc(promqlFeatures, func(f string) bool { return e.enabled(f) != slices.Contains(features, f) })
}

// buffer returns a pooled buffer, and a function that returns it to the pool.
func (e *Engine) buffer() (buf *[]byte, release func()) {
	pooled := e.buffers.Get().(*[]byte)
	return pooled, func() { e.buffers.Put(pooled) }
}

// Options returns the options in effect, with the defaults filled in.
func (e *Engine) Options() Options { return e.opts }

// Parser returns the engine's PromQL parser.
func (e *Engine) Parser() parser.Parser { return e.parser }

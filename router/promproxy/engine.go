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

// subqueryStep is the step of a subquery that names none.
const subqueryStep = time.Minute

// Options configure an [Engine]. The zero value works.
type Options struct {
	// MaxSamples is the most samples that one query may hold at once. What a request
	// fetches may take as many bytes as these would, 16 each, and at least 16 MiB.
	MaxSamples int
	// MaxConcurrent is the most requests at once. Further ones wait.
	MaxConcurrent int
	// Timeout limits a request, its wait included.
	Timeout time.Duration
	// Lookback is how far back an instant selector looks for a sample.
	Lookback time.Duration
	// Features are those of Prometheus's --enable-feature that change PromQL.
	Features []string
}

// Engine evaluates queries within limits. It is safe for concurrent use.
type Engine struct {
	opts    Options
	dialect dialect
	parser  parser.Parser
	promql  *promql.Engine
	slots   chan struct{}
	// Other nodes have turns of their own, or two busy nodes would wait for each other.
	heldSlots chan struct{}
	bodies    sync.Pool // of *[]byte, for the JSON of results
}

// New returns an engine. It fails only for options that make no sense.
func New(opts Options) (*Engine, error) {
	if opts.MaxSamples < 0 || opts.MaxConcurrent < 0 || opts.Timeout < 0 || opts.Lookback < 0 {
		return nil, fmt.Errorf("the limits of queries can't be negative: %+v", opts)
	}
	opts.MaxSamples = cmp.Or(opts.MaxSamples, DefaultMaxSamples)
	opts.MaxConcurrent = cmp.Or(opts.MaxConcurrent, DefaultMaxConcurrent)
	opts.Timeout = cmp.Or(opts.Timeout, DefaultTimeout)
	opts.Lookback = cmp.Or(opts.Lookback, DefaultLookback)
	opts.Features = slices.Clone(opts.Features)

	var d dialect
	for _, feature := range opts.Features {
		if !d.enable(feature) {
			return nil, fmt.Errorf("unknown feature %q: there are %s", feature, strings.Join(d.names(), ", "))
		}
	}
	e := &Engine{opts: opts, dialect: d, slots: make(chan struct{}, opts.MaxConcurrent), heldSlots: make(chan struct{}, opts.MaxConcurrent)}
	e.bodies.New = func() any { return new([]byte) }
	e.parser = parser.NewParser(parser.Options{
		EnableExperimentalFunctions: d.experimentalFunctions,
		EnableBinopFillModifiers:    d.fillModifiers,
		EnableUnquotedUTF8Names:     d.unquotedNames,
	})
	e.promql = promql.NewEngine(promql.EngineOpts{
		MaxSamples:               opts.MaxSamples,
		Timeout:                  opts.Timeout,
		LookbackDelta:            opts.Lookback,
		NoStepSubqueryIntervalFn: func(int64) int64 { return subqueryStep.Milliseconds() },
		EnableAtModifier:         true,
		EnableNegativeOffset:     true,
		EnablePerStepStats:       true,
		EnableDelayedNameRemoval: d.delayedNameRemoval,
		EnableTypeAndUnitLabels:  d.typeAndUnitLabels,
		UseStartTimestamps:       d.startTimestamps,
		Parser:                   e.parser,
	})
	return e, nil
}

// recycler returns a function that hands a buffer back to bodies.
func (e *Engine) recycler(buf *[]byte) func() { return func() { e.bodies.Put(buf) } }

// Options returns the options in force, with the defaults filled in.
func (e *Engine) Options() Options { return e.opts }

// Parser returns the parser of the PromQL that the engine takes.
func (e *Engine) Parser() parser.Parser { return e.parser }

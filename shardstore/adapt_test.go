package shardstore_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

func TestExampleKindConforms(t *testing.T) {
	t.Parallel()
	shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		var objects []map[string]any
		for _, r := range records {
			objects = append(objects, map[string]any{"id": r.ID, "start": int64(r.Start), "end": int64(r.End), "fields": r.Fields})
		}
		path := filepath.Join(t.TempDir(), "test.records")
		data, err := json.Marshal(objects)
		if err := errors.Join(err, os.WriteFile(path, data, 0o666)); err != nil {
			t.Fatal(err)
		}
		shard, err := arrayKind{}.Open(t.Context(), path)
		if err != nil {
			t.Fatal(err)
		}
		return shard.(shardstore.Reader)
	})
}

// executor is only an Executor. It fails requests that its features don't support.
type executor struct {
	shard    arrayShard
	features shardstore.Features
	err      error // returned for all requests but a basic Select, and for that too unless it is ErrSkip
	answered atomic.Int64
}

func (e *executor) Features() shardstore.Features { return e.features }

func (e *executor) admit(r *shardstore.Request, basic bool) error {
	if !e.features.Supports(r) {
		return fmt.Errorf("features %b don't support %+v", e.features, r)
	}
	if e.err != nil && (!basic || !errors.Is(e.err, shardstore.ErrSkip)) {
		return e.err
	}
	e.answered.Add(1)
	return nil
}

func (e *executor) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	if err := e.admit(&r, shardstore.Features(0).Supports(&r)); err != nil {
		return nil, err
	}
	return shardstore.ScanWindows(ctx, &e.shard, r, nil), nil
}

func (e *executor) Aggregate(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	if err := e.admit(&r, false); err != nil {
		return nil, err
	}
	return shardstore.Adapt(&e.shard).Aggregate(ctx, r)
}

const skippable = shardstore.AllFeatures &^ shardstore.FeatureNoSkip

func TestExecutorsConformWhateverTheyLackOrSkip(t *testing.T) {
	for name, c := range map[string]struct {
		features shardstore.Features
		err      error
	}{
		"no features":  {0, nil},
		"only windows": {shardstore.FeatureWindows, nil},
		"no windows":   {shardstore.AllFeatures &^ shardstore.FeatureWindows, nil},
		"all features": {shardstore.AllFeatures, nil},
		"skips":        {skippable, fmt.Errorf("wrapped: %w", shardstore.ErrSkip)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shardtest.Run(t, func(_ *testing.T, records []shardstore.Record) shardstore.Reader {
				return shardstore.AsReader(&executor{shard: arrayShard{records: records}, features: c.features, err: c.err})
			})
		})
	}
}

func twoWindows() shardstore.Request {
	return shardstore.Request{Windows: slices.Repeat([]shardstore.Window{{From: span.Min, StartsBefore: span.Max, EndsAfter: span.Min}}, 2)}
}

func twoRecords() arrayShard { return arrayShard{records: []shardstore.Record{{ID: "a"}, {ID: "b"}}} }

func TestAdaptReturnsAFullExecutorUnchanged(t *testing.T) {
	var reader shardstore.Reader = shardstore.AsReader(&executor{features: shardstore.AllFeatures})
	if allocs := testing.AllocsPerRun(10, func() {
		if any(shardstore.Adapt(reader)) != any(reader) {
			t.Error("the executor was wrapped")
		}
	}); allocs > 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func TestAdaptPushesDownWhatIsSupported(t *testing.T) {
	own := &executor{shard: twoRecords(), features: shardstore.FeatureWindows}
	adapted := shardstore.Adapt(shardstore.AsReader(own))
	partials, err := adapted.Aggregate(t.Context(), twoWindows())
	rows, selectErr := adapted.Select(t.Context(), twoWindows())
	if err := errors.Join(err, selectErr); err != nil {
		t.Fatal(err)
	}
	n, err := shardstore.Drain(rows)
	if err != nil || n != 4 || !slices.Equal(agg.Counts(partials), []int64{2, 2}) || own.answered.Load() != 2 {
		t.Errorf("%d rows and the counts %v from %d requests: %v", n, partials, own.answered.Load(), err)
	}
}

func TestAnExecutorsFailureIsNotRetriedByScanning(t *testing.T) {
	broken := errors.New("broken")
	for _, features := range []shardstore.Features{0, skippable} {
		reader, q := shardstore.AsReader(&executor{shard: twoRecords(), features: features, err: broken}), shardstore.Overlapping(span.All())
		b := shardstore.Batch{Windows: twoWindows().Windows}
		_, scan := shardstore.Drain(reader.Scan(t.Context(), q))
		_, count := reader.Count(t.Context(), q)
		_, countEach := reader.CountEach(t.Context(), b)
		for i, err := range []error{scan, count, countEach, reader.ScanEach(t.Context(), b, func(int, *shardstore.Record) { t.Error("visited") })} {
			if !errors.Is(err, broken) {
				t.Errorf("features %b, read %d: got %v", features, i, err)
			}
		}
	}
}

// failingReader fails each scan after its last record, and counts the open scans.
type failingReader struct {
	arrayShard
	opened, closed int
}

type failingScan struct {
	shardstore.Iterator
	reader *failingReader
}

func (r *failingReader) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	r.opened++
	return failingScan{r.arrayShard.Scan(ctx, q), r}
}

func (failingScan) Err() error { return shardstore.ErrDamaged }
func (s failingScan) Close()   { s.reader.closed++ }

func TestFallbackStopsAtAFailedScanAndClosesIt(t *testing.T) {
	reader := &failingReader{arrayShard: twoRecords()}
	rows, _ := shardstore.Adapt(reader).Select(t.Context(), twoWindows())
	if n, err := shardstore.Drain(rows); n != 2 || !errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("%d rows, then %v", n, err)
	}
	if partials, err := shardstore.Adapt(reader).Aggregate(t.Context(), twoWindows()); partials != nil || !errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("counted %v, %v", partials, err)
	}
	rows, _ = shardstore.Adapt(reader).Select(t.Context(), twoWindows())
	rows.Next()
	if rows.Close(); rows.Next() != nil || reader.opened != 3 || reader.closed != 3 {
		t.Errorf("%d scans were opened and %d closed", reader.opened, reader.closed)
	}
}

// batcher answers every batch with a single made-up record, which shows who answered.
type batcher struct{ arrayShard }

func (*batcher) CountEach(context.Context, shardstore.Batch) ([]int64, error) {
	return []int64{1, 0}, nil
}

func (*batcher) ScanEach(_ context.Context, _ shardstore.Batch, visit func(int, *shardstore.Record)) error {
	visit(0, &shardstore.Record{ID: "batch"})
	return nil
}

func TestAdaptUsesABatcherUnlessTheRequestHasAFromID(t *testing.T) {
	adapted := shardstore.Adapt(&batcher{twoRecords()})
	if partials, err := adapted.Aggregate(t.Context(), twoWindows()); err != nil || !slices.Equal(agg.Counts(partials), []int64{1, 0}) {
		t.Errorf("counted %v, %v", partials, err)
	}
	page := shardstore.Request{Windows: []shardstore.Window{{StartsBefore: 1}}, FromID: "b"}
	for want, r := range map[string]shardstore.Request{"batch": twoWindows(), "b": page} {
		var got string
		rows, _ := adapted.Select(t.Context(), r)
		if err := shardstore.Each(rows, func(_ int, r *shardstore.Record) { got += r.ID }); err != nil || got != want {
			t.Errorf("got %q, want %q: %v", got, want, err)
		}
	}
}

func TestAddColumnsFetchesEveryStoredName(t *testing.T) {
	r := shardstore.Request{Need: shardstore.NeedTimes}
	r.AddColumns([]*expr.Column{{Stored: []string{"a"}}, {Stored: []string{"a", "b"}}, {Stored: []string{"c", "b"}}})
	if r.Need != shardstore.NeedAll || !slices.Equal(r.Fields, []string{"a", "b", "c"}) {
		t.Errorf("the request needs %v of %q", r.Need, r.Fields)
	}
}

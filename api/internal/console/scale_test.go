package console_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/performance"
	"github.com/chromedp/chromedp"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// hollow is a kind of shard that has a description and no data, so that a test can
// afford ten thousand. The i-th is an empty file called i.hollow. They lie in four
// origins, each of which covers the twelve hours.
type hollow struct{ info shardstore.Info }

const hollowShards = 10_000

func (hollow) Open(_ context.Context, path string) (shardstore.Shard, error) {
	name := filepath.Base(path)
	i, err := strconv.Atoi(name[:len(name)-len(filepath.Ext(name))])
	if err != nil || filepath.Ext(name) != ".hollow" {
		return nil, shardstore.ErrOtherKind
	}
	const length = 12 * time.Hour / (hollowShards / 4)
	start := hour(0).Add(time.Duration(i/4)*length + time.Duration(i%4)*time.Second)
	r := span.Range{Start: span.FromTime(start), End: span.FromTime(start.Add(length))}
	return hollow{shardstore.Info{ID: name, Kind: "native", Origin: strconv.Itoa(i % 4), Generation: 1, Range: r, Reach: r, Records: int64(1000 + i)}}, nil
}

func (h hollow) Info() shardstore.Info      { return h.info }
func (hollow) Verify(context.Context) error { return nil }
func (hollow) Close() error                 { return nil }

func openHollow(tb testing.TB, browser opener) *page {
	s := serve(tb)
	err := os.Mkdir(filepath.Join(s.dir, "d"), 0o755)
	for i := range hollowShards {
		err = errors.Join(err, os.WriteFile(filepath.Join(s.dir, "d", strconv.Itoa(i)+".hollow"), nil, 0o644))
	}
	must(tb, err)
	s.rescan()
	p := s.open(browser, twelveHours)
	p.expectStatus("503") // they have no records to show
	p.shows("#summary", "shards 10,000")
	return p
}

// What a frame costs must go with the pixels, not with the shards.
func tenThousandShards(t *testing.T, browser opener) {
	p := openHollow(t, browser)
	p.painted(spot{6, onFirstLane + 3*laneHeight}, "bar")
	p.hover(spot{6.04, onColumns})
	p.shows("#tip", "About")
	calls := eval[int](p, `(async () => {
		let calls = 0;
		const ctx = chart.getContext("2d");
		for (const name of ["fill", "fillRect", "stroke", "fillText"]) {
			const draw = ctx[name];
			ctx[name] = (...args) => (calls++, draw.apply(ctx, args));
		}
		chart.dispatchEvent(new PointerEvent("pointerleave"));
		await new Promise(requestAnimationFrame);
		return calls;
	})()`)
	if elements := eval[int](p, `document.querySelectorAll("*").length`); calls == 0 || calls > 1500 || elements > 1000 {
		t.Errorf("a frame takes %d calls of the canvas, and the page has %d elements", calls, elements)
	}
	if eval[bool](p, `performance.getEntries().some(e => e.name.includes("/histogram"))`) {
		t.Error("a look at the timeline asked all shards")
	}

	eval[any](p, `location.hash = "dataset=d&where=id=a&to=2024-02-01&`+twelveHours+`"`)
	p.shows("#chart-notes", "The chart is not filtered")
	p.hover(spot{6.04, onColumns})
	p.shows("#tip", "About", "unfiltered")
}

// BenchmarkFrame zooms from ten thousand shards to about twenty-five and back, a step
// of the wheel in each frame. It reports the time from one frame to the next, and the
// CPU time of the page's thread, on which other work on the machine has less effect.
func BenchmarkFrame(b *testing.B) {
	p := openHollow(b, launch(b))
	_, err := chromedp.Call(p.tab, performance.Enable, performance.EnableParams{TimeDomain: "threadTicks"})
	must(b, err)
	var frames []float64
	for b.Loop() {
		frames = append(frames, eval[[]float64](p, `(async () => {
			const times = [await new Promise(requestAnimationFrame)], box = chart.getBoundingClientRect();
			for (let i = 0; i < 300; i++) {
				chart.dispatchEvent(new WheelEvent("wheel", {deltaY: i < 150 ? -20 : 20, clientX: box.x + 600, clientY: box.y + 100}));
				times.push(await new Promise(requestAnimationFrame));
			}
			return times.slice(1).map((t, i) => t - times[i]);
		})()`)...)
	}
	spent, err := chromedp.Call(p.tab, performance.GetMetrics, cdp.Empty{})
	must(b, err)
	for _, metric := range spent.Metrics {
		if metric.Name == "TaskDuration" {
			b.ReportMetric(1000*metric.Value/float64(len(frames)), "cpu-ms/frame")
		}
	}
	slices.Sort(frames)
	b.ReportMetric(frames[len(frames)/2], "ms/frame-p50")
	b.ReportMetric(frames[len(frames)*95/100], "ms/frame-p95")
}

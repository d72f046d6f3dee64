package console_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
)

func TestPromQL(t *testing.T) {
	inChromium(t, scenarios{
		"PromQL": promQL,
	})
}

func promQL(t *testing.T, browser chromium) {
	s := serve(t)
	must(t, os.Mkdir(filepath.Join(s.dir, "m"), 0o755))
	values := make([]float64, 3*24*60)
	for i := range values {
		values[i] = 7
	}
	series := []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "up", "job", markup), hour(-24).UnixMilli(), 60_000, values...)}
	for i, cut := range [][2]float64{{-24, 6}, {6, 24}, {24, 48}} {
		s.drop(promtest.WriteBlock(t, t.TempDir(), promtest.Cut(series, hour(cut[0]).UnixMilli(), hour(cut[1]).UnixMilli()-1)), "m", fmt.Sprint("block, ", i))
	}

	p := s.open(browser, twelveHours)
	p.shows("#summary", "samples stored 4,320")
	p.press("PromQL")
	p.press("up")
	p.shows("#result", "1 series from 2 of 3 shards", `up{job="`+markup+`"} 7 7 7`, "/prometheus/m/api/v1/query_range?query=up")
	p.shows("#shards", "Shards asked 2", "block, 0", "block, 1")
	const lane = 294
	p.painted(spot{9, lane}, "accent")

	p.enter("#expression", "sum(up offset 12h) * 2")
	p.shows("#result", "1 series from 1 of 3 shards", "{} 14 14 14")
	p.inURL("query", "sum(up offset 12h) * 2")
	p.painted(spot{9, lane}, "shard")
	p.until(`chart.getContext("2d").getImageData(400, 40, 1, 200).data.some((red, i, all) => i % 4 === 0 && all[i + 2] - red > 100)`) // the curve
	p.hover(spot{3, 100})
	p.shows("#tip", "2024-03-01 03:00:00", "14")

	p.expectStatus("400")
	p.enter("#expression", "sum(")
	p.shows("#result [role=alert]", "parse error")
}

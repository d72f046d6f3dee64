package main

import (
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
)

// writeRegion adds a block of the series up to the dataset d, for two minutes from a second.
func writeRegion(t *testing.T, dir, cluster string, second int64, resolution time.Duration) {
	t.Helper()
	writeFiles(t, dir, fstest.MapFS{"d": {Mode: os.ModeDir}})
	up := promtest.Floats(labels.FromStrings("__name__", "up"), second*1000, 60_000, 1, 1, 1)
	promtest.WriteThanosBlock(t, filepath.Join(dir, "d"), []promtest.Series{up}, resolution, labels.FromStrings("cluster", cluster).WithoutEmpty().Map())
}

func TestShardsSaysWhichLabelsAreKept(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	writeRegion(t, dir, "eu\x1b", 0, 5*time.Minute)
	for i := range int64(3) {
		writeRegion(t, dir, "us", 1000*i, 0)
	}
	out, err := exec.Command(string(currentBinary), "shards", "d", "--data", dir).CombinedOutput()
	for _, want := range []string{` and 2 more +cluster="us" +cluster="us" +- +raw\n`, `cluster="eu\\x1b" +- +5m\n`, `\nd +cluster +yes +.* overlap in time\n`} {
		if err != nil || !regexp.MustCompile(want).Match(out) {
			t.Errorf("no match for %s: %v\n%s", want, err, out)
		}
	}
}

func TestReleaseAndCurrentNodesMergeNoRegions(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release binary) {
		const drop, one, two = "external_labels: drop", `"value":[120,"1"]`, `"value":[120,"2"]`
		for name, c := range map[string]struct {
			asker, holder             binary
			cluster                   string        // of the holder's block; the asker's is of eu
			askersSecond              int64         // at which its block starts
			settings, descriptor, own string        // of the asker, of its peer, and of the holder
			resolution                time.Duration // of the holder's block
			want                      string
		}{
			"an overlap":          {asker: currentBinary, holder: release, cluster: "us", want: "may be another region: upgrade that node"},
			"no overlap":          {asker: currentBinary, holder: release, cluster: "us", askersSecond: 1000, want: one},
			"keep":                {asker: currentBinary, holder: release, cluster: "us", askersSecond: 1000, settings: "external_labels: keep", want: "may need the label"},
			"drop":                {asker: currentBinary, holder: release, cluster: "eu", settings: drop, want: one},
			"labels for the peer": {asker: currentBinary, holder: release, cluster: "us", descriptor: "labels: {cluster: us}", want: two},
			"an older reader":     {asker: release, holder: currentBinary, cluster: "us", want: "external_labels: drop on the node with the shard"},
			"drop for it":         {asker: release, holder: currentBinary, cluster: "eu", own: drop, want: one},
			"downsampled":         {asker: release, holder: currentBinary, resolution: 5 * time.Minute, own: drop, want: "for raw samples: upgrade it"},
			"no labels for it":    {asker: release, holder: currentBinary, askersSecond: 1000, want: one},
		} {
			here, there := t.TempDir(), t.TempDir()
			writeRegion(t, here, "eu", c.askersSecond, 0)
			writeRegion(t, there, c.cluster, 0, c.resolution)
			writeFiles(t, there, fstest.MapFS{"d/dataset.yaml": {Data: []byte(c.own)}})
			writeFiles(t, here, fstest.MapFS{
				"d/dataset.yaml":     {Data: []byte(c.settings)},
				"d/other.shard.yaml": {Data: []byte("kind: peer\nurl: " + c.holder.serve(t, there).url + "\n" + c.descriptor)},
			})
			_, reply, err := c.asker.serve(t, here).call(http.MethodGet, "/prometheus/d/api/v1/query?time=120&query="+url.QueryEscape("count(up)"), "")
			if err != nil || !strings.Contains(string(reply), c.want) {
				t.Errorf("%s: got %s, %v, want %s", name, reply, err, c.want)
			}
		}
	})
}

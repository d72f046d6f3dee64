package descriptor

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Peek reads what it can of a file that [Load] refuses or passes over. It reports
// whether the file has the kind of a descriptor, and returns the time that its store may
// hold, in Range and Reach. A side that is missing or mistyped is unbounded.
func Peek(path string) (_ shardstore.Info, like bool) {
	text, err := readFile(path)
	if err != nil {
		return shardstore.Info{}, false
	}
	root, err := parseDocument(text)
	if err != nil {
		return shardstore.Info{}, false
	}
	d := blank("")
	bounds := map[string]*bound{"start": &d.start, "end": &d.end}
	err = pairs(func(key, value *yaml.Node) error {
		var b bound
		if into := bounds[key.Value]; into != nil && b.set("", value.Value) == nil {
			*into = b
		}
		if key.Value == "kind" {
			like = d.setKind("", value.Value) == nil
		}
		return nil
	})("", root)
	info := d.Info()
	if err != nil || info.Range.Empty() {
		info.Range = span.All()
	}
	// A stated end selects records by their start, and they may end at any later time.
	if info.Reach = info.Range; !slices.Contains([]string{Prometheus, VictoriaMetrics, HTTP}, d.Kind) {
		info.Reach.End = span.Max
	}
	return info, like
}

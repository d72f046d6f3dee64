package promserver

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/prompb"
)

// Lines of this many samples stay well within maxItemBytes.
const lineSamples = 20_000

// After its first line, VictoriaMetrics can report an error only by appending plain text.
var errBrokenLine = errors.New("a line holds no series, probably because the server failed midway: see the server's log")

// exportLine is some samples of one series, in any order.
type exportLine struct {
	labels  labels.Labels
	samples []prompb.Sample
}

// export calls each for every line that has samples matching q. A line is valid only
// until each returns.
func (v *victoria) export(ctx context.Context, q query, params url.Values, each func(*exportLine) error) error {
	// The server converts the end to a float, which can round it down by a millisecond.
	sent, _ := q.relaxed()
	form := sent.during(q.mint, min(q.maxt+1, victoriaLatest)).form()
	maps.Copy(form, params)
	form.Set("max_rows_per_line", strconv.Itoa(lineSamples))
	form.Set("deny_partial_response", "1") // for a VictoriaMetrics cluster
	reply, err := v.send(ctx, "/api/v1/export", form)
	if err != nil {
		return err
	}
	defer reply.Close()
	if reply.StatusCode != http.StatusOK || !strings.HasSuffix(reply.MediaType(), "json") {
		return fmt.Errorf("export: %w", reply.Unwanted(nil))
	}
	lines := bufio.NewScanner(reply)
	lines.Buffer(make([]byte, 16<<10), maxItemBytes)
	var line exportLine
	for err == nil && lines.Scan() {
		if err = line.parse(lines.Bytes(), q); err == nil && len(line.samples) > 0 && q.matches(line.labels) {
			err = each(&line)
		}
	}
	// A read error takes precedence, since it explains an incomplete last line.
	if err = cmp.Or(lines.Err(), err); err != nil {
		return invalidReply(reply, err)
	}
	return nil
}

// parse reads {"metric":{…},"values":[…],"timestamps":[…]} and keeps the samples in
// q's range. encoding/json can't parse the line, since an infinity may be a bare +Inf.
func (l *exportLine) parse(text []byte, q query) error {
	text, ok1 := bytes.CutPrefix(text, []byte(`{"metric":`))
	text, ok2 := bytes.CutSuffix(text, []byte(`]}`))
	metric, text, ok3 := bytes.Cut(text, []byte(`},"values":[`)) // in a label, the quotes would be escaped
	values, times, ok4 := bytes.Cut(text, []byte(`],"timestamps":[`))
	var names map[string]string
	if !ok1 || !ok2 || !ok3 || !ok4 || json.Unmarshal(metric[:len(metric)+1], &names) != nil {
		return errBrokenLine
	}
	lset, err := labelsOf(names)
	if err != nil {
		return err
	}
	l.labels, l.samples = lset, l.samples[:0]
	for len(values) > 0 || len(times) > 0 {
		t, err := strconv.ParseInt(string(nextItem(&times)), 10, 64)
		v, err2 := parseValue(nextItem(&values))
		if err != nil || err2 != nil {
			return errBrokenLine
		}
		if q.mint <= t && t <= q.maxt {
			l.samples = append(l.samples, prompb.Sample{Timestamp: t, Value: v})
		}
	}
	return nil
}

func nextItem(list *[]byte) (item []byte) {
	item, *list, _ = bytes.Cut(*list, []byte{','})
	return item
}

// parseValue reads any NaN as a stale marker, which is the only NaN that
// VictoriaMetrics stores.
func parseValue(text []byte) (float64, error) {
	if len(text) > 2 && text[0] == '"' { // later versions quote an infinity
		text = text[1 : len(text)-1]
	}
	if string(text) == "null" || string(text) == "NaN" {
		return math.Float64frombits(value.StaleNaN), nil
	}
	return strconv.ParseFloat(string(text), 64)
}

func (v *victoria) read(ctx context.Context, q query) (*buffer, error) {
	found := newBuffer(ctx, q)
	return found, v.export(ctx, q, nil, func(l *exportLine) error { return found.addFloats(l.labels, l.samples) })
}

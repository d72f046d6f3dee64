// Package promjson reads and writes the JSON of Prometheus's HTTP API. Query results are
// written byte for byte as Prometheus writes them. So text from a server or from the
// cache can be checked, cut and joined without being decoded.
//
// The Append functions write results, a [Shape] checks a server's result, a [Series] holds
// the points of a range query as text, and [DecodeEnvelope] reads any other reply.
//
// Prometheus's own codec isn't used. It is part of web/api/v1, which would link the whole
// server into the program, and it can only encode values, not check or join text.
package promjson

import (
	"encoding/json"
	"errors"
	"io"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"

	"github.com/timesplice/timesplice/internal/base/jsonstring"
)

// AppendString appends s in quotes, with U+FFFD for each byte that isn't UTF-8.
func AppendString(b []byte, s string) []byte {
	if !utf8.ValidString(s) {
		s = string([]rune(s))
	}
	return jsonstring.Append(b, s)
}

// AppendLabels appends lset as an object.
func AppendLabels(b []byte, lset labels.Labels) []byte {
	b = append(b, '{')
	comma := ""
	lset.Range(func(l labels.Label) {
		b = AppendString(append(b, comma...), l.Name)
		b = AppendString(append(b, ':'), l.Value)
		comma = ","
	})
	return append(b, '}')
}

// AppendFloat appends a point as [time,"value"].
func AppendFloat(b []byte, p promql.FPoint) []byte {
	b = appendTime(append(b, '['), p.T)
	return append(appendNumber(append(b, ','), p.F), ']')
}

// FloatEncoder writes the points of one series after another. The series of a result mostly have
// the same times, so it copies the text of a time from the previous series.
type FloatEncoder struct{ times []timeText }

type timeText struct {
	t    int64
	text [31]byte // a bracket, the time and a comma
	n    uint8
}

// Append appends the points as [AppendFloat] does, separated by commas.
func (e *FloatEncoder) Append(b []byte, points []promql.FPoint) []byte {
	if len(e.times) < len(points) {
		e.times = make([]timeText, len(points))
	}
	for i, p := range points {
		if i > 0 {
			b = append(b, ',')
		}
		known := &e.times[i]
		if known.n == 0 || known.t != p.T {
			known.t, known.n = p.T, uint8(copy(known.text[:], append(appendTime(append(known.text[:0], '['), p.T), ',')))
		}
		b = append(appendNumber(append(b, known.text[:known.n]...), p.F), ']')
	}
	return b
}

// AppendHistogram appends a point as [time,{…}].
func AppendHistogram(b []byte, p promql.HPoint) []byte {
	b = appendTime(append(b, '['), p.T)
	b = appendNumber(append(b, `,{"count":`...), p.H.Count)
	b = appendNumber(append(b, `,"sum":`...), p.H.Sum)
	before, after := `,"buckets":[`, "}]"
	for it := p.H.AllBucketIterator(); it.Next(); {
		if bucket := it.At(); bucket.Count != 0 {
			b = appendBucket(append(b, before...), bucket)
			before, after = ",", "]}]"
		}
	}
	return append(b, after...)
}

func appendBucket(b []byte, bucket histogram.Bucket[float64]) []byte {
	switch { // the API's code for which bounds are included
	case bucket.LowerInclusive && bucket.UpperInclusive:
		b = append(b, "[3"...)
	case bucket.LowerInclusive:
		b = append(b, "[1"...)
	case bucket.UpperInclusive:
		b = append(b, "[0"...)
	default:
		b = append(b, "[2"...)
	}
	for _, f := range [...]float64{bucket.Lower, bucket.Upper, bucket.Count} {
		b = appendNumber(append(b, ','), f)
	}
	return append(b, ']')
}

// appendTime writes milliseconds as seconds.
func appendTime(b []byte, t int64) []byte {
	if t < 0 {
		b, t = append(b, '-'), -t
	}
	b = strconv.AppendInt(b, t/1000, 10)
	if ms := t % 1000; ms != 0 {
		b = append(b, '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10))
	}
	return b
}

// appendNumber writes f as a string, which unlike a JSON number can be NaN or infinite.
func appendNumber(b []byte, f float64) []byte {
	b = append(b, '"')
	switch size := math.Abs(f); {
	case 1 <= size && size < 1e15 && f == math.Trunc(f): // the same digits, but faster
		b = strconv.AppendInt(b, int64(f), 10)
	case size != 0 && (size < 1e-6 || size >= 1e21):
		b = strconv.AppendFloat(b, f, 'e', -1, 64)
	default:
		b = strconv.AppendFloat(b, f, 'f', -1, 64)
	}
	return append(b, '"')
}

// DecodeEnvelope reads a whole reply of Prometheus's API from d, and calls decodeData when
// d is at the member "data". It fails unless the reply is a complete success.
func DecodeEnvelope(d *json.Decoder, decodeData func() error) (warnings []string, _ error) {
	var status string
	var hasData, partial bool
	_, err := d.Token()
	for err == nil && d.More() {
		var key json.Token
		switch key, err = d.Token(); {
		case err != nil:
		case key == "data":
			hasData, err = true, decodeData()
		case key == "status":
			err = d.Decode(&status)
		case key == "warnings":
			err = d.Decode(&warnings)
		case key == "isPartial": // sent by a VictoriaMetrics cluster
			err = d.Decode(&partial)
		default:
			err = d.Decode(new(json.RawMessage))
		}
	}
	if err == nil {
		_, err = d.Token()
	}
	if err != nil {
		return nil, err
	}
	// Reading to the end also frees the connection for the next request.
	switch _, err := d.Token(); {
	case !errors.Is(err, io.EOF):
		return nil, errors.Join(errors.New("more text follows the JSON"), err)
	case status != "success":
		return nil, errors.New(`the status isn't "success"`)
	case !hasData:
		return nil, errors.New("the data is missing")
	case partial:
		return nil, errors.New("the server marked it as partial")
	}
	return warnings, nil
}

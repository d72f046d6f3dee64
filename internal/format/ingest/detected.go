package ingest

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
)

// Detected is how [Read] would read an input. Each part is written as [Options] takes it, and is empty if the
// input doesn't decide it yet. All parts are empty if the input has no good row.
type Detected struct {
	Start, End, ID           string
	TZ                       string // the columns that hold zones, or the zones that the header gives
	StartMeaning, EndMeaning string
	DateOrder                string

	// UnitInDoubt is set if the starts are numbers whose size doesn't show their unit.
	UnitInDoubt bool
	// DateInDoubt is an ambiguous date, if no date shows the order of day and month. Dotted is set if it is
	// written with dots, in which case Read takes the day first.
	DateInDoubt string
	Dotted      bool

	// Tabular is set, even along with an error, if the input is a container or JSON with a start, or if most of its first rows
	// are well-formed and have several cells, of which one holds a time.
	Tabular bool

	// Headerless is set if the columns have only numbers for names.
	Headerless bool

	isTable bool
	shape   shape
}

// Detect chooses how to read an input. It reads beyond the sample only to find the order of day and
// month, and keeps none of those rows in memory.
func Detect(ctx context.Context, name string, r io.Reader, opts Options) (d Detected, _ error) {
	in, err := newInput(ctx, name, r, opts)
	if err != nil {
		return d, err
	}
	defer in.text.Close()
	in.detecting = true
	err = in.open()
	timely := 0
	first := in.lookahead[:min(len(in.lookahead), tabular.TopRows)]
	for _, row := range first {
		if len(row.Cells) > 1 && tabular.HasTime(row.Cells) {
			timely++
		}
	}
	if d.Tabular = in.text.Kind != unpack.Plain || 2*timely > len(first); err != nil {
		return d, in.failure(err)
	}
	v, ok := in.converter.(*converter)
	if !ok {
		return d, nil
	}
	d.shape = in.shapeOf(in.sampled, v.choice)
	d.Headerless = d.shape.headerless
	if _, d.isTable = in.rows.(*tabular.CSVReader); !d.isTable {
		d.Tabular = true // the start may be nested
	}
	d.Start, d.StartMeaning, d.UnitInDoubt = v.start.String(), v.starts.Meaning(), v.starts.Doubtful()
	if v.end == nil {
		d.End = None
	} else if in.summary.Columns.End != "" {
		d.End, d.EndMeaning = v.end.String(), v.ends.Meaning()
	}
	if v.id == nil {
		d.ID = None
	} else if in.summary.Columns.ID != "" {
		d.ID = v.id.String()
	}
	if d.TZ = strings.Join(slices.Compact(slices.Clone(v.stated[:])), ","); v.startZone != nil {
		if d.TZ = v.startZone.String(); v.endZone != v.startZone {
			d.TZ += "," + v.endZone.String()
		}
	}
	for text, order := range dateOrders {
		if order == v.dates.Order {
			d.DateOrder = text
		}
	}
	if v.dates.Open() {
		d.DateInDoubt, d.Dotted = v.dates.Example, v.dates.Assume()
	}
	return d, nil
}

var dateOrders = map[string]timetext.Order{"dmy": timetext.DMY, "mdy": timetext.MDY, "ymd": timetext.YMD}

// skimDates reads on until a date shows the order of day and month, and drops the rows.
func (in *input) skimDates(v *converter) error {
	for v.dates.Undecided() && !in.ended {
		if err := in.rows.Next(&in.scratch); err == io.EOF { //nolint:errorlint // as in Read
			break
		} else if err != nil {
			return err
		}
		v.learnDates(&in.scratch)
	}
	return nil
}

// IsDocument reports whether an input is a single JSON object of at most 8 MiB, such as a file of settings,
// with no array of rows under a usual key.
func IsDocument(ctx context.Context, r io.Reader) bool {
	const maxBytes = 8 << 20
	text, err := unpack.Open(ctx, r, unpack.Options{Notice: func(string) {}})
	if err != nil {
		return false
	}
	defer text.Close()
	var all strings.Builder
	_, err = io.CopyN(&all, text, maxBytes)
	return err == io.EOF && tabular.IsDocument(all.String()) //nolint:errorlint // as in Read
}

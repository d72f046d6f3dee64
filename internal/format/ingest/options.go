package ingest

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
	"github.com/timesplice/timesplice/shardstore"
)

// Format is the syntax of an input. The zero value means to detect it from the content.
type Format uint8

// The formats that can be asked for.
const (
	CSV  Format = iota + 1 // cells separated by commas, semicolons, tabs or bars
	TSV                    // cells separated by tabs
	JSON                   // an array of objects, or one object after another
)

// None is the [Options.End], [Options.ID] or [Options.Header] of an input that has none,
// whatever detection suggests.
const None = "none"

// Options say how to read an input. What is left empty is inferred.
type Options struct {
	// Start, End, Duration and ID name columns, or dotted paths into JSON. A
	// time that spans columns joins their names with "+".
	Start, End, Duration, ID string

	TZ        string // for times without a zone: a zone, or the column that holds one
	DateOrder string // "dmy", "mdy" or "ymd"
	Layout    string // of the start and the end, as [timetext.ParseLayout] takes it
	TimeUnit  string // of times that are numbers: "s", "ms", "us", "100ns" or "ns"
	Epoch     string // the year or the date that they count from; "" is 1970
	Sheet     string // of a workbook: a name, or a number from 1
	Header    string // of a table: the number of its line, from 1, or [None]
	Separator string // of a table: one character, or "tab"
	Encoding  string // of text without a byte order mark, by its name on the web
	Format    Format // of text; workbooks and Parquet files are always detected
	TempDir   string // for a copy of a large workbook or Parquet file; "" is the system's

	// Posted is set for a request body. JSON objects are then read as the HTTP API defines them,
	// each on its own and with nothing inferred. The caller decompresses, so that it can limit the
	// result. Tables may hold times such as now-1h, and messages name no flags.
	Posted bool
	// SkipBad counts bad rows in the summary instead of stopping at the first.
	SkipBad bool

	// Growing says that a program may still be writing the input. An unfinished last row is then left
	// unread, unless the input is compressed or a container.
	Growing bool
	// StartMeaning and EndMeaning are stored results of [timetext.Column.Meaning]. If set, they override inference.
	StartMeaning, EndMeaning string
	// Siblings, if set, returns the results of [Detect] for the inputs that are read along with this one. It is
	// called only if this input is ambiguous, since they may resolve the ambiguity.
	Siblings func() []Detected
	// Fields are added to each record, unless the input has a column of that name.
	Fields []shardstore.Field

	Notice func(string)     // receives each notice for the user, once
	Now    func() time.Time // for "now" in a posted body, and to check the epoch; nil is time.Now
}

func (o *Options) now() time.Time {
	if o.Now == nil {
		return time.Now()
	}
	return o.Now()
}

// headerLine returns the header as [tabular.Options] takes it.
func (o *Options) headerLine() int {
	if o.Header == None {
		return tabular.NoHeader
	}
	line, _ := strconv.Atoi(o.Header)
	return line
}

// separator returns the separator's byte, or 0 if it is to be detected or is invalid.
func (o *Options) separator() byte {
	switch s := o.Separator; {
	case s == "tab" || s == `\t` || s == "\t" || s == "" && o.Format == TSV:
		return '\t'
	case len(s) == 1 && strings.ContainsAny(s, "!#$%&'*+,-./:;<=>?@\\^_`|~"):
		return s[0]
	}
	return 0
}

// Check returns an error if the options can't be right for any input.
func (o Options) Check() error {
	_, isEpoch := timetext.ParseEpoch(o.Epoch)
	_, layoutErr := timetext.ParseLayout(o.Layout)
	switch line, _ := strconv.Atoi(o.Header); {
	case layoutErr != nil:
		return fmt.Errorf("--time-format %w", layoutErr)
	case line < 1 && o.Header != "" && o.Header != None:
		return fmt.Errorf("--header is the number of a line, from 1, or none, not %q", o.Header)
	case o.Separator != "" && o.separator() == 0:
		return fmt.Errorf("--separator is tab or one punctuation mark other than the double quote, not %q", o.Separator)
	case o.Encoding != "" && !unpack.IsEncoding(o.Encoding):
		return fmt.Errorf("--encoding is a name such as utf-8, windows-1250, iso-8859-2 or shift_jis, not %q", o.Encoding)
	case o.End != "" && o.Duration != "":
		return errors.New("give --end or --duration, not both")
	case !slices.Contains([]string{"", "dmy", "mdy", "ymd"}, o.DateOrder):
		return fmt.Errorf("--date-order is dmy, mdy or ymd, not %q", o.DateOrder)
	case !slices.Contains([]string{"", "s", "ms", "us", "100ns", "ns"}, o.TimeUnit):
		return fmt.Errorf("--time-unit is s, ms, us, 100ns or ns, not %q", o.TimeUnit)
	case !isEpoch:
		return fmt.Errorf("--epoch is a year such as 1601 or a date such as 1980-01-06, not %q", o.Epoch)
	case o.Format > JSON:
		return fmt.Errorf("format %d is unknown", o.Format)
	case strings.Contains(o.TZ, "/"): // any other name might be a column's
		if _, err := timetext.LoadZone(o.TZ); err != nil {
			return fmt.Errorf("--tz: %w", err)
		}
	}
	return nil
}

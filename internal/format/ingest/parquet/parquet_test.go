package parquet

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/quota"
)

func readAll(data []byte, limits Limits) (rows []string, err error) {
	r, err := Open(context.Background(), bytes.NewReader(data), int64(len(data)), limits)
	for err == nil && len(rows) < 10_000 {
		var row []byte
		if row, err = r.AppendRow(nil); len(row) == 0 || err != nil {
			break
		}
		rows = append(rows, string(row))
	}
	return rows, err
}

type sample struct {
	N    int64    `parquet:"n,delta"`
	Text string   `parquet:"text,delta"`
	Tags []string `parquet:"tags,dict"`
}

func write(t testing.TB, rows []sample, options ...parquet.WriterOption) []byte {
	t.Helper()
	var b bytes.Buffer
	if err := parquet.Write(&b, rows, options...); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestPagesAndRowGroups(t *testing.T) {
	var rows []sample
	for i := range 1000 {
		rows = append(rows, sample{int64(i * i), fmt.Sprint("row ", i), []string{"a", "b"}[:i%3]})
	}
	for i, codec := range []compress.Codec{&parquet.Uncompressed, &parquet.Snappy, &parquet.Gzip, &parquet.Zstd, &parquet.Brotli, &parquet.Lz4Raw} {
		file := write(t, rows, parquet.Compression(codec), parquet.DataPageVersion(1+i%2), parquet.PageBufferSize(2000), parquet.MaxRowsPerRowGroup(400))
		got, err := readAll(file, Limits{1 << 20, 100})
		if err != nil || len(got) != len(rows) {
			t.Fatalf("%s: %d rows, %v", codec, len(got), err)
		}
		for i, row := range rows {
			if want, _ := json.Marshal(row); got[i] != strings.ToLower(string(want)) {
				t.Fatalf("%s: got %s, want %s", codec, got[i], want)
			}
		}
	}
}

func TestInt96(t *testing.T) {
	const nanoseconds, julianDay = 47100_000_000_001, 2460371
	v := parquet.Int96Value(deprecated.Int96{nanoseconds & (1<<32 - 1), nanoseconds >> 32, julianDay})
	if got := string(appendPlain(nil, v)); got != `"2024-03-01T13:05:00.000000001Z"` {
		t.Error(got)
	}
}

func TestLimits(t *testing.T) {
	long := sample{Text: strings.Repeat("x", 100_000)}
	var shared, distinct []sample // what a text shares with the one before is stored once
	for i := range 20 {
		shared, distinct = append(shared, long), append(distinct, sample{Text: fmt.Sprint(i%10, long.Text)})
	}
	for want, file := range map[string][]byte{
		"unpack to more than the limit": write(t, distinct, parquet.PageBufferSize(10<<20), parquet.Compression(&parquet.Zstd)),
		"at a time":                     write(t, shared, parquet.PageBufferSize(10<<20)),
		"longer than the limit":         write(t, []sample{long}),
		"metadata is too large":         []byte("PAR1\x29\xfc\xff\xff\xff\xff\x07\x07\x00\x00\x00PAR1"), // a list of 2³¹ structs
	} {
		if _, err := readAll(file, Limits{1 << 20, 1000}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if n := countRuns([]byte("\xfe\xff\xff\xff\x0f\x00"), 1, 100); n <= 100 {
		t.Errorf("a run of 2³¹ counts as %d", n)
	}
}

func FuzzRowsAreJSON(f *testing.F) {
	file, err := os.ReadFile("../testdata/duckdb.parquet")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(file)
	f.Add(write(f, []sample{{1, "ab", []string{"a"}}, {5, "abc", nil}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		rows, _ := readAll(data, Limits{1 << 20, 1 << 16})
		for _, row := range rows {
			if !json.Valid([]byte(row)) || strings.Contains(row, "\n") {
				t.Errorf("%q is no line of JSON", row)
			}
		}
	})
}

func TestReadingKeepsToTheQuota(t *testing.T) {
	long := strings.Repeat("x", 100_000)
	for name, rows := range map[string][]sample{
		"page": {{Text: strings.Repeat(long, 20)}},
		"row":  {{Tags: slices.Repeat([]string{long}, 20)}},
	} {
		file := write(t, rows, parquet.Compression(&parquet.Zstd))
		ctx := quota.With(t.Context(), quota.NewFixed(1<<20, "over the quota"))
		r, err := Open(ctx, bytes.NewReader(file), int64(len(file)), Limits{1 << 30, 1 << 30})
		if err == nil {
			_, err = r.AppendRow(nil)
		}
		if !errors.Is(err, quota.ErrRefused) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestTooManyColumns(t *testing.T) {
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), &format.FileMetaData{Schema: make([]format.SchemaElement, 1+maxColumns+1)})
	if err != nil {
		t.Fatal(err)
	}
	file := append(binary.LittleEndian.AppendUint32(append([]byte("PAR1"), footer...), uint32(len(footer))), "PAR1"...)
	if _, err := readAll(file, Limits{64 << 20, 100}); !strings.Contains(fmt.Sprint(err), "more columns than the limit of 100000") {
		t.Errorf("got %v", err)
	}
}

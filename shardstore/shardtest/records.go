package shardtest

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const second span.Time = 1_000_000

type recordSet struct {
	name    string
	records []shardstore.Record
	queries int // how many random queries to run
}

// recordSets returns the test data. The large sets fill several blocks of a kind that has blocks.
func recordSets() []recordSet {
	return []recordSet{
		{"empty", nil, 10},
		{"one point", []shardstore.Record{{ID: "a"}}, 50},
		{"edge times", edgeTimes(), 500},
		{"odd ids", oddIDs(), 200},
		{"odd fields", oddFields(), 500},
		{"large values", largeValues(), 10},
		{"equal starts", randomRecords(4, 9000, 2), 40},
		{"random", randomRecords(5, 300, 100), 300},
		{"uniform", uniformRecords(13000), 60},
	}
}

func date(year int, month time.Month, day int) span.Time {
	return span.FromTime(time.Date(year, month, day, 0, 0, 0, 0, time.UTC))
}

func text(name, value string) shardstore.Field { return shardstore.Field{Name: name, Value: value} }

func json(name, value string) shardstore.Field {
	return shardstore.Field{Name: name, Value: value, Type: shardstore.JSON}
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

// edgeTimes has a record for each ordered pair of edge-case instants.
func edgeTimes() []shardstore.Record {
	times := []span.Time{
		date(1, 1, 1), date(14, 8, 19), -second, -2, -1, 0, 1, 2, 1 << 32,
		date(2024, 2, 29), date(2098, 1, 1), date(9999, 12, 31), date(10000, 1, 1) - 1, span.Max,
	}
	var records []shardstore.Record
	for i, start := range times[:len(times)-1] {
		for j, end := range times[i:] {
			records = append(records, shardstore.Record{ID: strconv.Itoa(j), Start: start, End: end})
		}
	}
	return records
}

func oddIDs() []shardstore.Record {
	var records []shardstore.Record
	for i, id := range []string{
		"\x00", "\x00\x00", "\x01", " ", "a", "a\x00", "a\x00b", "a\x01", "aa", "ab", "a/b", "A", "é", "e\u0301", "日本", "\U0010FFFF",
		"0", "00", "-0", "1", "01", "1.0", "10", "2", "-1", "9223372036854775808", "null",
		strings.Repeat("x", shardstore.MaxIDBytes-1), strings.Repeat("x", shardstore.MaxIDBytes),
	} {
		for start := span.Time(-1); start <= 1; start++ {
			records = append(records, shardstore.Record{ID: id, Start: start, End: start + span.Time(i%3)})
		}
	}
	return records
}

func oddValues(name string) []shardstore.Field {
	var fields []shardstore.Field
	for _, v := range []string{
		"0", "-0", "-0.0", "1", "1.0", "1.50", "-1.5", "0.001", "1e3", "1E-2", "999999999999999999", "9223372036854775807",
		"-9223372036854775808", "123456789012345678901234567890", "0.30000000000000004",
		"true", "false", "null", "[]", `[1,"a",null]`, `{"a":{"b":[1.10]}}`,
	} {
		fields = append(fields, text(name, v), json(name, v))
	}
	for _, v := range []string{
		"", " ", "007", "+1", ".5", "5.", "-", "1.2.3", "NaN", "a\x00b", "line\nbreak", `"quoted"`, "日本語",
		"NA", "t", "a  ", "50%", "-Infinity", "1,300.25", "9,5", "$70.00", "2024-02-29 13:00:00", "2024-02-29T14:00:00+01:00", "01/02/2024",
	} {
		fields = append(fields, text(name, v))
	}
	return fields
}

func oddFields() []shardstore.Record {
	var records []shardstore.Record
	add := func(fields ...shardstore.Field) {
		n := len(records)
		records = append(records, shardstore.Record{ID: strconv.Itoa(n), Start: span.Time(n), End: span.Time(n + 9), Fields: fields})
	}
	for i, f := range oddValues("v") {
		alone := f // a column with a single value may be encoded differently
		alone.Name = "only" + strconv.Itoa(i)
		add(f, alone)
	}
	add()
	add(text("a", "1"), text("b", "2"))
	add(text("b", "2"), text("a", "1"))
	add(text("id", "7"), text("start", "x"), text("end", "y"))
	add(json("id", "null"))
	add(text("", "no name"), text("a\x00b", "1"), text("größe", "2"), text("A", "3"), text(`"<&>\`, "4"))
	var wide []shardstore.Field
	for i := range 300 {
		wide = append(wide, json("w"+strconv.Itoa(i), strconv.Itoa(i)))
	}
	add(wide...)
	return records
}

func largeValues() []shardstore.Record {
	var records []shardstore.Record
	for i, size := range []int{1, 70_000, 0, 1_200_000, 5, 300_000} {
		value := strings.Repeat("0123456789é", size/12+1)[:size/12*12]
		records = append(records, shardstore.Record{ID: "r", Start: span.Time(i), End: 9, Fields: []shardstore.Field{text("v", value)}})
	}
	return records
}

// randomRecords mixes points, short, long and open-ended records around time 0,
// with varying sets of fields.
func randomRecords(seed uint64, n, starts int) []shardstore.Record {
	rng, values := rand.New(rand.NewPCG(seed, 0)), oddValues("v")
	records := make([]shardstore.Record, n)
	for i := range records {
		r := &records[i]
		r.ID, r.Start = pick(rng, "", "k", "é")+strconv.Itoa(i), span.Time(rng.IntN(starts)-starts/2)
		r.End = pick(rng, r.Start, r.Start+1, r.Start+span.Time(rng.IntN(10)), r.Start+span.Time(rng.IntN(starts)), span.Max)
		fields := []shardstore.Field{
			pick(rng, values...), json("n", strconv.Itoa(rng.IntN(200)-100)),
			text("colour", pick(rng, "red", "green", "")), text("id", strconv.Itoa(rng.IntN(n))),
		}
		for _, j := range rng.Perm(len(fields))[:rng.IntN(len(fields)+1)] {
			r.Fields = append(r.Fields, fields[j])
		}
	}
	return records
}

// uniformRecords looks like an imported table: whole seconds, numeric ids, the
// same fields throughout, and now and then an end that is open or far away.
func uniformRecords(n int) []shardstore.Record {
	rng := rand.New(rand.NewPCG(6, 0))
	records := make([]shardstore.Record, n)
	for i := range records {
		r := &records[i]
		r.ID, r.Start = strconv.Itoa(i), date(2023, 1, 1)+span.Time(rng.IntN(n))*second
		r.End = r.Start + span.Time(rng.IntN(600))*second
		if i%1500 == 0 {
			r.End = pick(rng, span.Max, span.Max, date(9999, 12, 31))
		}
		r.Fields = []shardstore.Field{
			text("zone", fmt.Sprint("z", rng.IntN(60))), text("amount", fmt.Sprint(float64(rng.IntN(9000)-1000)/100)),
			json("station", pick(rng, "59.91944", "-10.743765", "3")),
		}
	}
	return records
}

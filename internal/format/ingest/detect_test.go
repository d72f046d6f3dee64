package ingest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestChoiceOfColumns(t *testing.T) {
	// In a row, A and B stand for two times.
	var examples []example
	for _, c := range [][3]string{
		{"time,updated,id", "A,B,x", "start: time; end: none (points); id: id"},
		{"updated_at,created_at", "B,A", "start: created_at; end: none"},
		{"created_at,closed_at", "A,B", "start: created_at; end: closed_at"},
		{"created_at,trial_end", "A,B", "start: created_at; end: none"},
		{"created_at,start_time,end_time", "A,A,B", "start: start_time; end: end_time"},
		{"starttime,stoptime,start station id", "A,B,1", "start: starttime; end: stoptime; id: none"},
		{"validFrom,validTo", "A,B", "start: validFrom; end: validTo"},
		{"tpep_pickup_datetime,tpep_dropoff_datetime", "A,B", "end: tpep_dropoff_datetime"},
		{"Check In,Check Out", "A,B", "start: Check In; end: Check Out"},
		{"date,open,close", "A,10,11", "start: date; end: none"},
		{"time,from,to", "A,Oslo,Bergen", "start: time; end: none"},
		{"time,start,end", "A,Oslo,Bergen", "start: time; end: none"},
		{"start_time,end_station,end_lat", "A,,", "end: none"},
		{"start,end", "A,", "end: end"},
		{"trip_start_hour,trip_start_timestamp", "5,1700000000", "start: trip_start_timestamp (Unix seconds)"},
		{"month,sales", "2024-03,5", "start: month"},
		{"phone,seen", "1700000000,A", "start: seen"},
		{"id,start,end,created", "a,0,5,A", "start: start (Unix seconds); end: end"},
		{"date,start_time,end_time", "2024-03-01,09:00,10:00", "start: date+start_time; end: date+end_time"},
		{"Date,Time,lap", "2024-03-01,09:00,00:01:10", "start: Date+Time; end: none"},
		{"time,zone", "2024-03-01 09:00,z55", "start: time;"},
		{"time_utc,timezone", "2024-03-01 09:00,Asia/Tokyo", "start: time_utc;"},
		{"time,timezone", "2024-03-01 09:00,Asia/Tokyo", "start: time (zone in timezone)"},
	} {
		row := strings.NewReplacer("A,", mar1+",", "B,", mar2+",").Replace(c[1] + ",")
		examples = append(examples, example{name: c[0], text: c[0] + "\n" + row + "\n", columns: c[2]})
	}
	check(t, append(examples, []example{
		{name: "two starts", text: "planned_start,actual_start\n" + mar1 + "," + mar1, err: `"planned_start", "actual_start" fit equally well as the start`},
		{name: "two ends", text: "start,closed,resolved\n" + mar1 + "," + mar2 + "," + mar2, err: "name one with --end"},
		{name: "only decoys", text: "trip_start_hour,updated,born\n5," + mar1 + "," + mar1, err: "name one with --start"},
		{name: "bad ends are no points", text: "start,end\n" + mar1 + ",soon", err: `column "end": "soon" is not a time`},
		{name: "flags", text: "A b,c,d\n" + mar1 + "," + mar2 + ",x", opts: Options{Start: "a_B", End: "c", ID: "d"}, want: "x " + mar1 + " " + mar2},
		{name: "none", text: "id,start,end\nx," + mar1 + ",y", opts: Options{End: None, ID: None}, want: mar1 + " id=x end=y"},
		{name: "wrong flag", text: "t\n" + mar1, opts: Options{Start: "x"}, err: `--start names the column "x", but the columns are "t"`},
		{name: "no id in a row", text: "id,t\n," + mar1, want: mar1},
		{name: "no id though named", text: "k,t\n," + mar1, opts: Options{ID: "k"}, err: "the id is missing"},
		{name: "wrong zone", text: "t\n" + mar1, opts: Options{TZ: "Mars"}, err: "neither a time zone"},
	}...))
}

func TestTimesInColumns(t *testing.T) {
	check(t, []example{
		{name: "around zero", text: "start\n0\n-1\n", want: "1970-01-01T00:00:00Z | 1969-12-31T23:59:59Z"},
		{name: "far years", text: "start,end\n-61725369600,253402300799\n", want: "0014-01-01T00:00:00Z 9999-12-31T23:59:59Z"},
		{name: "one unit for a column", text: "t\n5\n1709251200000\n", want: "1970-01-01T00:00:00.005Z | " + mar1, columns: "Unix milliseconds"},
		{name: "the end's unit", text: "start,end\n0,1709251200000000\n", want: "1970-01-01T00:00:00Z " + mar1, columns: "start (Unix microseconds)"},
		{name: "mixed units", text: "t\n1709251200\n1709251200\n1709251200000\n", err: "line 4"},
		{name: "given unit", text: "t\n86400000\n", opts: Options{TimeUnit: "ms"}, want: "1970-01-02T00:00:00Z"},
		{name: "unlikely unit", text: "t\n100000000000\n", columns: "Unix seconds", notice: "unusual dates"},
		{name: "since 1601", text: "t\n13353724800000000\n", err: "2024-03-01 as microseconds since 1601: give the year"},
		{name: "since 1601, given", text: "t\n13353724800000000\n", opts: Options{Epoch: "1601"}, want: mar1, columns: "microseconds since 1601"},
		{name: "since 2001", text: "t\n730944000\n", want: "1993-03-01T00:00:00Z", notice: "2024-03-01 as seconds since 2001"},
		{name: "since 2001, given", text: "t\n730944000.0\n", opts: Options{Epoch: "2001-01-01"}, want: mar1},
		{name: "ticks", text: "t\n638448480000000000\n", want: "1990-03-26T10:48:00Z", notice: "2024-03-01 as ticks of 100 ns since 0001"},
		{name: "ticks, given", text: "t\n638448480000000000\n", opts: Options{Epoch: "0001"}, want: mar1},
		{name: "nanoseconds", text: "t\n1709251200000000001\n1709251200000000000\n", want: mar1 + " t=1709251200000000001 | " + mar1, notice: "line 2"},
		{name: "serials", text: "date\n45352\n45352.50069444\n", want: mar1 + " | 2024-03-01T12:01:00Z", columns: "spreadsheet"},
		{name: "compact", text: "date\n20240301\n", want: mar1},
		{name: "years", text: "start_year,end_year\n1914,1918\n", want: "1914-01-01T00:00:00Z 1918-01-01T00:00:00Z"},
		{name: "number among dates", text: "t\n2024-03-01\n0\n", err: `"0" is not a time`},
		{name: "order from the end", text: "start,end\n01/03/2024,13/03/2024\n", want: mar1 + " 2024-03-13T00:00:00Z"},
		{name: "order from far down", text: "t\n" + strings.Repeat("03/01/2024\n", 3*sampleRows) + "03/13/2024\n", columns: "month first"},
		{name: "order open", text: "t\n01/03/2024\n", opts: Options{SkipBad: true}, err: "--date-order"},
		{name: "order given", text: "t\n03/01/24\n", opts: Options{DateOrder: "mdy"}, want: mar1},
		{name: "order of no matter", text: "t\n03/03/2024\n", want: "2024-03-03T00:00:00Z"},
		{name: "order with dots", text: "t\n01.03.2024\n", want: mar1, notice: "day first"},
		{name: "orders mixed", text: "t\n13/03/2024\n03/13/2024\n", err: "line 3"},
		{name: "year may be first", text: "t\n24-03-01\n", err: "--date-order"},
		{name: "joined", text: "a,b\n1 Mar 2024,1:00 AM\n", opts: Options{Start: "a+b", TZ: "Europe/Oslo"}, want: mar1},
		{name: "own zone wins", text: "t\n" + mar1, opts: Options{TZ: "Asia/Tokyo"}, want: mar1},
		{name: "zone column", text: "t,k\n2024-02-29 18:00,CST-6\n", opts: Options{TZ: "k"}, want: mar1 + " k=CST-6"},
		{name: "zone missing", text: "t,k\n2024-02-29 18:00,\n", opts: Options{TZ: "k"}, err: "gives no zone"},
		{name: "skipped hour", text: "t\n2020-03-29 02:30\n", opts: Options{TZ: "Europe/Madrid"}, want: "2020-03-29T01:30:00Z", notice: "does not exist"},
		{name: "duration", text: "t,d\n2024-03-01,86400\n2024-03-01,\n", opts: Options{Duration: "d"}, want: mar1 + " " + mar2 + " d=86400 | " + mar1 + " +inf d="},
		{name: "duration's name", text: "t,hours\n2024-03-01,24\n", opts: Options{Duration: "hours"}, want: mar1 + " " + mar2 + " hours=24"},
		{name: "duration's unit row", text: "t,d\n,mins\n2024-03-01,1440\n", opts: Options{Duration: "d"}, want: mar1 + " " + mar2 + " d=1440"},
		{name: "negative duration", text: "t,d\n2024-03-01,-1\n", opts: Options{Duration: "d"}, err: "negative"},
		{name: "endless duration", text: "t,d\n2024-03-01,1e30\n", opts: Options{Duration: "d"}, err: "after the year 9999"},
		{name: "duration unasked", text: "t,duration\n2024-03-01,5\n", want: mar1 + " duration=5", notice: "--duration"},
	})
}

func TestDayWithTwentyFiveHours(t *testing.T) {
	madrid, _ := time.LoadLocation("Europe/Madrid")
	midnight := time.Date(2020, 10, 25, 0, 0, 0, 0, madrid)
	for _, step := range []time.Duration{time.Hour, 15 * time.Minute} {
		for sensors := 1; sensors <= 3; sensors++ {
			for _, newestFirst := range []bool{false, true} {
				var rows, want []string
				for at := midnight; at.Day() == 25; at = at.Add(step) {
					end := at.Add(step)
					for range sensors {
						rows = append(rows, at.Format(time.DateTime)+","+end.Format(time.DateTime))
						want = append(want, at.UTC().Format(time.RFC3339)+" "+end.UTC().Format(time.RFC3339))
					}
				}
				if newestFirst {
					slices.Reverse(rows)
					slices.Reverse(want)
				}
				o := read(t, "start,end\n"+strings.Join(rows, "\n"), Options{TZ: "Europe/Madrid"})
				if !slices.Equal(o.records, want) || strings.Count(o.notices, "occurs twice") != 1 {
					t.Errorf("every %v, %d sensors, newest first %v: %v %s\n%s", step, sensors, newestFirst, o.err, o.notices, strings.Join(o.records, "\n"))
				}
			}
		}
	}
}

func TestCheck(t *testing.T) {
	for want, opts := range map[string]Options{
		"not both": {End: "a", Duration: "b"}, "--date-order": {DateOrder: "dym"}, "--time-unit": {TimeUnit: "h"},
		"--tz": {TZ: "Europe/Madird"}, "<nil>": {TZ: "Europe/Madrid", DateOrder: "dmy", TimeUnit: "ns"},
	} {
		if got := fmt.Sprint(opts.Check()); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

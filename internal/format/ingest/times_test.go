package ingest

import (
	"strings"
	"testing"
)

func TestRunTogetherTimes(t *testing.T) {
	var examples []example
	for want, texts := range map[string]string{
		"2019-04-23T07:40:00Z": "20190423:0740 20190423_0740 20190423-0740 20190423.0740 2019-04-23_07-40 2019-04-23-07-40 2019-04-23:07:40 " +
			"2019_04_23_07_40 23.04.2019_07:40 2019-04-23@07h40 23APR19:07:40",
		"2019-04-23T07:40:15Z":    "20190423_074015 20190423.074015 2019-04-23T07-40-15Z 2019-04-23_07h40m15s 2019/04/23:07:40:15",
		"2019-04-23T07:40:15.25Z": "20190423074015250 20190423074015.25 20190423_074015250 2019-04-23T07:40:15:250",
		"2019-04-23T07:00:00Z":    "2019042307 20190423_07",
		"2019-04-23T00:00:00Z":    "2019113 2019_04_23",
		"2019-04-01T00:00:00Z":    "201904",
	} {
		for text := range strings.FieldsSeq(texts) {
			examples = append(examples, example{name: text, text: "time,n\n" + text + ",1\n", want: want + " n=1"})
		}
	}
	check(t, append(examples,
		example{name: "Unix times in 2033", text: "time\n2019042307\n2019042367\n", columns: "Unix seconds"},
		example{name: "unit given", text: "time\n2019042307\n", opts: Options{TimeUnit: "s"}, columns: "Unix seconds"},
		example{name: "two hours", text: "time\n2019-04-23 07-08\n", err: "is not a time"},
	))
}

func TestLayouts(t *testing.T) {
	var examples []example
	for _, e := range [][3]string{
		{"%d%m%y%H%M", "0304190740", "2019-04-03T07:40:00Z"},
		{"%-d. %B %Y, %I.%M%p", "3. März 2019, 12.05am", "2019-03-03T00:05:00Z"},
		{"%Y day %j %R", "2020 DAY 366  24:00", "2021-01-01T00:00:00Z"},
		{"%G/%V/%u", "2020/53/7", "2021-01-03T00:00:00Z"},
		{"%FT%T.%f%:z", "2019-04-03T07:40:00.5+02:00", "2019-04-03T05:40:00.5Z"},
		{"%F %T.%3N", "2019-04-03 07:40:00", "2019-04-03T07:40:00Z"},
		{"%c (%Z) 1%%", "Wed Apr  3 07:40:00 2019 (Europe/Oslo) 1%", "2019-04-03T05:40:00Z"},
		{"%d%m%y %H", "030419 07 to 030419 09", "2019-04-03T07:00:00Z 2019-04-03T09:00:00Z"},
		{"%F %R", "2019-04-03 7.40", `expected ":" at character 13`},
		{"%Y年%m", "2019年13", "expected a month at character 6"},
		{"%F", "2019-04-03 07", "expected the end at character 11"},
		{"%F", "2019-02-30", "not a date in the calendar"},
		{"%F %R", "2019-02-03 24:30", "not a time in the calendar"},
		{"yyyy-MM-dd", "", "has no year"},
		{"%Y-%M-%d", "", "no month"},
		{"%F %I:%M", "", "AM or PM"},
		{"%F %Q", "", "has %Q"},
		{"%F %", "", "which is none of"},
	} {
		x := example{name: e[0], text: "time,n\n\"" + e[1] + "\",1\n", opts: Options{Start: "time", Layout: e[0]}, err: e[2]}
		if strings.HasSuffix(e[2], "Z") {
			x.want, x.err = e[2]+" n=1", ""
		}
		examples = append(examples, x)
	}
	check(t, append(examples, example{name: "finds its column", text: "n,x\n1,190403-07\n", opts: Options{Layout: "%y%m%d-%H"}, want: "2019-04-03T07:00:00Z n=1"}))
}

// spans writes records that lie in 2023 from pairs such as "10-29T00:00".
func spans(times string) string {
	var records []string
	for all := strings.Fields(times); len(all) > 0; all = all[2:] {
		records = append(records, "2023-"+all[0]+":00Z 2023-"+all[1]+":00Z n=1")
	}
	return strings.Join(records, " | ")
}

func TestRanges(t *testing.T) {
	table := func(cells ...string) string { return "period,n\n" + strings.Join(cells, ",1\n") + ",1\n" }
	var examples []example
	for text, want := range map[string]string{
		"20.02.2023 08:00 - 20.02.2023 09:00":     "02-20T08:00 02-20T09:00",
		"02/03/2023 08:00–02/13/2023 09:00":       "02-03T08:00 02-13T09:00",
		"2023-02-20 to 2023-02-27":                "02-20T00:00 02-27T00:00",
		"20230220-20230227":                       "02-20T00:00 02-27T00:00",
		"2023-02-20 23:00 - 00:30":                "02-20T23:00 02-21T00:30",
		"2023-02-20 23:00 - 24:00 CET":            "02-20T22:00 02-20T23:00",
		"23:00 - 01:00 20.02.2023":                "02-19T23:00 02-20T01:00",
		"20 Feb 2023 1:00 - 2:30 PM":              "02-20T13:00 02-20T14:30",
		"20 Feb 2023 11:00 - 1:00 PM":             "02-20T11:00 02-20T13:00",
		"2023-02-20T08:00Z/2023-02-20T09:00Z":     "02-20T08:00 02-20T09:00",
		"2023-02-20T08:00+01:00/09:30":            "02-20T07:00 02-20T08:30",
		"2023-02-20T08:00:00Z/PT1H30M":            "02-20T08:00 02-20T09:30",
		"2023-07-20 08:00 - 09:00 (CET/CEST)":     "07-20T06:00 07-20T07:00",
		"2023-01-31/P1M":                          "01-31T00:00 02-28T00:00",
		"P1DT1H/2023-02-20T08:00:00Z":             "02-19T07:00 02-20T08:00",
		"2023-10-29 02:00 (CEST) - 02:00 (CET)":   "10-29T00:00 10-29T01:00",
		"2023-02-20 08:00:00-2023-02-20 09:00:00": "02-20T08:00 02-20T09:00",
	} {
		examples = append(examples, example{name: text, text: table(text), want: spans(want)})
	}
	berlin := Options{TZ: "Europe/Berlin"}
	check(t, append(examples, []example{
		{name: "open", text: table("2023-02-20/.."), columns: "in the same cell"},
		{name: "a day of 25 hours", text: table("2023-10-29/P1D"), opts: berlin, want: spans("10-28T22:00 10-29T23:00")},
		{
			name: "repeated hour", opts: berlin,
			text: table("29.10.2023 01:00 - 02:00", "29.10.2023 02:00 - 03:00", "29.10.2023 02:00 - 03:00", "29.10.2023 03:00 - 04:00"),
			want: spans("10-28T23:00 10-29T00:00 10-29T00:00 10-29T01:00 10-29T01:00 10-29T02:00 10-29T02:00 10-29T03:00"),
		},
		{name: "skipped hour", text: table("26.03.2023 02:45 - 03:00"), opts: berlin, want: spans("03-26T01:45 03-26T02:00"), notice: "does not exist"},
		{name: "not offsets", text: table("2023-02-20 08:00-09:00", "2023-02-20 09:00-10:00"), want: spans("02-20T08:00 02-20T09:00 02-20T09:00 02-20T10:00")},
		{name: "offsets", text: table("2023-03-12 00:00-05:00", "2023-03-13 00:00-04:00"), want: "2023-03-12T05:00:00Z n=1 | 2023-03-13T04:00:00Z n=1"},
		{name: "asked for", text: table("2023-02-20 08:00-09:00"), opts: Options{Start: "period", End: "period"}, want: spans("02-20T08:00 02-20T09:00")},
		{name: "points", text: table("2023-02-20/P1D"), opts: Options{End: None}, want: "2023-02-20T00:00:00Z period=2023-02-20/P1D n=1"},
		{name: "beside a date", text: "date,time,n\n2023-02-20,23:30 - 00:00,1\n", want: spans("02-20T23:30 02-21T00:00")},
		{name: "a plain time comes first", text: "order_date,billing_date,run\n2023-02-20,2023-02-01/P1M,20230220_0740\n", columns: "start: order_date; end: none"},
		{name: "backwards", text: table("2023-02-20/2023-02-19"), err: "before the start"},
	}...))
}

func TestEndsWithoutADate(t *testing.T) {
	const header = "date,start time,end time,n\n"
	check(t, []example{
		{name: "midnight", text: header + "2023-05-02,23:30,00:15,1\n2023-05-03,23:00,24:00,1\n", want: spans("05-02T23:30 05-03T00:15 05-03T23:00 05-04T00:00"), notice: "next day"},
		{name: "short night", text: header + "2023-03-25,22:00,06:00,1\n", opts: Options{TZ: "Europe/Oslo"}, want: spans("03-25T21:00 03-26T04:00")},
		{name: "only a clock", text: "start,end,n\n2023-05-02 23:30,00:15,1\n", want: spans("05-02T23:30 05-03T00:15")},
		{name: "clocks go back", text: header + "2023-11-05,01:50,01:10,1\n", opts: Options{TZ: "America/Chicago"}, want: spans("11-05T06:50 11-05T07:10")},
		{name: "and no zone", text: header + "2023-11-05,01:50,01:10,1\n", err: "give the zone with --tz"},
		{name: "own date", text: "start,end\n2023-05-02 23:30,2023-05-02 00:15\n", err: "before the start"},
	})
}

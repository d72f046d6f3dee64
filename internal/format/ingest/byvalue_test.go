package ingest

import (
	"strings"
	"testing"
)

// TestTimesByValue gives each input's header and rows, separated by bars, and the times of its first record.
func TestTimesByValue(t *testing.T) {
	for _, c := range []struct{ text, want, notice string }{
		{"Date (MM/DD/YYYY),Time (HH:MM)|03/21/2024,11:00", "03-21T11:00", ""},
		{"v,päivä,hetki|1,2024-03-01,11:00|2,2024-03-05,09:00", "03-01T11:00", ""},
		{"date,v,x|2024-03-01,1,00:10|2024-03-01,1,00:20", "03-01T00:10", ""},
		{"date,time|20240301,5|20240301,905", "03-01T00:05", ""},
		{"date,time|2024-03-01,93000|2024-03-01,140501", "03-01T09:30", ""},
		{"date,hour|2024-03-01,9|2024-03-01,10", "03-01T09:00", ""},
		{"date,Hour Ending|2024-03-01,24|2024-03-02,1", "03-02T00:00", ""},
		{"date,start_hour,end_hour|2024-03-01,9,17", "03-01T09:00 03-01T17:00", ""},
		{"Year,Month,Day,Hour,Minute|2024,3,1,9,5", "03-01T09:05", ""},
		{"YY,MM,DD,hh,mm|2024,03,01,09,50", "03-01T09:50", ""},
		{"year,month,day,v|2024,3,1,9", "03-01T00:00", ""},
		{"year,month,day,time|2024,3,1,9:30", "03-01T09:30", ""},
		{"start_year,start_month,start_day,end_year,end_month,end_day|2024,3,1,2024,4,2", "03-01T00:00 04-02T00:00", ""},
		{"Fecha_Retiro,Hora_Retiro,Fecha_Arribo,Hora_Arribo|21/03/2024,23:50:00,22/03/2024,0:10:00", "03-21T23:50 03-22T00:10", ""},
		{"Startdatum,Starttid,Slutdatum,Sluttid|2024-03-01,09:00,2024-03-01,10:00", "03-01T09:00 03-01T10:00", ""},
		{"Data inizio,Ora inizio,Data fine,Ora fine|2024-03-01,09:00,2024-03-01,10:00", "03-01T09:00 03-01T10:00", ""},
		{"Datum,Od,Do|2024-03-01,09:00,10:00", "03-01T09:00 03-01T10:00", ""},
		{"loppu,alku|2024-03-01 10:00,2024-03-01 09:00", "03-01T09:00 03-01T10:00", ""},
		{`"Time, GMT-07:00"|2024-03-01 09:00`, "03-01T16:00", ""},
		{"date,time (UTC+1)|2024-03-01,09:00", "03-01T08:00", ""},
		{"time [Asia/Tokyo]|2024-03-01 09:00", "03-01T00:00", ""},
		{"from (CET/CEST),to|2024-07-01 09:00,2024-07-01 10:00", "07-01T07:00 07-01T08:00", ""},
		{"time_pst|2024-03-01 09:00", "03-01T17:00", ""},
		{"time,v|(EST),(m)|2024-03-01 09:00,1", "03-01T14:00", "units"},
		{"time,v|UTC+2,m|2024-03-01 09:00,1", "03-01T07:00", "units"},
		{"time,fuseau|2024-03-01 09:00,CET", "03-01T08:00", ""},
		{"_start,_stop,_time|2024-03-01,2024-03-08,2024-03-02 10:00|2024-03-01,2024-03-08,2024-03-03 10:00", "03-02T10:00", `"_start" never varies`},
		{"name,last_changed|a,2024-03-01T09:00:00Z", "03-01T09:00", ""},
		{"itemid,clock,value|1709251201,1709251200,1709251202", "03-01T00:00", ""},
		{"Date,HH:MM|2024-03-01,01:00|2024-03-02,02:00", "03-01T01:00", ""},
		{"Year,DOY,Hour|2024,61,1", "03-01T01:00", ""},
		{"date,time,hour|2024-03-01,0930,9", "03-01T09:30", ""},
		{"time_pst,time_utc|2024-03-01 01:00,2024-03-01 09:00", "03-01T09:00", ""},
		{"Begindatum,Begintijd,Einddatum,Eindtijd|2024-03-01,09:00,2024-03-01,10:00|2024-03-02,09:00,,", "03-01T09:00 03-01T10:00", ""},
		{"year,month,day,start_time,end_time|2024,3,1,900,1000", "03-01T09:00 03-01T10:00", ""},
		{"Day,HourEnding,Load|2024-03-01,1:00,5|2024-03-01,24:00,6", "03-01T01:00", ""},
		{"date,hour_beginning,hour_ending|2024-03-01,1:00,2:00", "03-01T01:00 03-01T02:00", ""},
		{"SLOTFROM,SLOTUPTO,date,hr|2024-03-01T08:00Z,2024-03-01T09:00Z,2024-03-01,1|2024-03-01T09:00Z,2024-03-01T10:00Z,2024-03-01,2", "03-01T08:00 03-01T09:00", ""},
		{"SlotNO,SlotUTC|2024-03-01T10:00,2024-03-01T09:00|2024-07-01T11:00,2024-07-01T09:00", "03-01T09:00", ""},
		{"date,heure,date_heure|2024-03-01,10:00,2024-03-01T10:00+01:00", "03-01T09:00", ""},
		{"Value Date,Order Date|2024-03-04,2024-03-01", "03-01T00:00", ""},
		{"Buchungstag,Valutadatum|2024-03-01,2024-03-04", "03-01T00:00", ""},
		{"event_time,submission_time|2024-03-01T09:00Z,2024-03-01T09:01Z", "03-01T09:00", ""},
		{"Slot,GMTSlotEnd|2024-03-01 03:00,2024-03-01 09:00", "03-01T03:00", `if "GMTSlotEnd" is the same time with its zone, name it with --start`},

		{"time,trace|2024-03-01 09:00,ABCT1", "03-01T09:00", ""},
		{"date,seen|2024-03-01,1709251300", "03-01T00:00", `if "seen" is the start`},
		{"date,sunrise,sunset|2024-03-01,06:50,18:00", "03-01T00:00", ""},
		{"date,hours|2024-03-01,8", "03-01T00:00", ""},
		{"date,hour,timestamp|2024-03-01,9,2024-03-01 09:30", "03-01T09:30", ""},
		{"time,Wspd (m/s),Temp (S/N 12)|2024-03-01 09:00,1,2", "03-01T09:00", ""},
		{"start,end,time|2024-03-01,2024-03-02,2024-02-01 10:00|2024-03-01,2024-03-02,2024-02-02 10:00", "03-01T00:00 03-02T00:00", `if "time" is the start`},
		{"date,x|2024-03-01,07:00|2024-03-02,07:10|2024-03-03,06:00", "03-01T00:00", `if "date+x" is the start, name it with --start`},
		{"date,time|2024-03-01,35|2024-03-02,42", "03-01T00:00", `"date+time"`},
		{"date,time,x|2024-03-01,09:00,10:00", "03-01T09:00", `if "date+x" is their end, name it with --end`},
		{"time,klar|2024-03-01 09:00,2024-03-01 10:00", "03-01T09:00", `if "klar" is their end`},
		{"time,v,home|2024-03-01 09:00,1,Asia/Tokyo", "03-01T09:00", `if "home" is their zone, name it with --tz`},
		{"time,country|2024-03-01 09:00,EST", "03-01T09:00", `if "country" is their zone`},
		{"time,gap|2024-03-01 09:00,+01:10", "03-01T09:00", `if "gap" is their zone`},
		{"2024-03-01 09:00,CET", "03-01T08:00", "no header"},
		{"WEST GATE TIME|2024-03-01 09:00", "03-01T09:00", ""},
		{"date,HR|2024-03-01,52|2024-03-02,49", "03-01T00:00", `"date+HR"`},
		{"date,HR|2024-03-01,1|2024-03-01,0|2024-03-01,2", "03-01T00:00", `"date+HR"`},
		{"date,HR|2024-03-01,14|2024-03-02,9", "03-01T14:00", ""},
		{"date,5k|2024-03-01,23:45|2024-03-05,26:10|2024-03-09,22:10", "03-01T00:00", `"date+5k"`},
		{"start_year,start_month,start_day,end_year|2024,3,1,2025", "01-01T00:00", ""},
		{"name,licence|a,1709251200", "03-01T00:00", "only the size of its numbers"},
		{"start_year,start_month,start_day,end_year,end_month,end_day|2024,3,1,2025,4,2|2024,3,1,2025,,", "01-01T00:00", ""},
		{"start_date,start_hour,end_date|2024-03-01,13,2024-03-01", "03-01T00:00", `"start_date+start_hour"`},
		{"date,time|45352,09:00", "03-01T00:00", `"time" can be joined only`},
		{"date,hour|2024-03-01,9.0", "03-01T00:00", "no decimal point"},
		{"time (LST)|2024-03-01 09:00", "03-01T09:00", "--tz"},
		{"time,trip_seconds|2024-03-01 09:00,5", "03-01T09:00", "--duration"},
	} {
		o := read(t, strings.ReplaceAll(c.text, "|", "\n")+"\n", Options{})
		if o.err != nil {
			t.Errorf("%s: %v", c.text, o.err)
			continue
		}
		var times []string
		for word := range strings.FieldsSeq(o.records[0]) {
			if at, ok := strings.CutPrefix(word, "2024-"); ok {
				times = append(times, strings.TrimSuffix(at, ":00Z"))
			}
		}
		if got := strings.Join(times, " "); got != c.want || !strings.Contains(o.notices, c.notice) || c.notice == "" && o.notices != "" {
			t.Errorf("%s:\n got %s, notices %q\nwant %s, notice %q", c.text, got, o.notices, c.want, c.notice)
		}
	}
}

func TestFlagsOverrideValues(t *testing.T) {
	check(t, []example{
		{name: "zone", text: "time (PST)\n2024-03-01 00:00\n", opts: Options{TZ: "UTC"}, want: mar1},
		{name: "date alone", text: "date,hour\n2024-03-01,9\n", opts: Options{Start: "date"}, want: mar1 + " hour=9"},
		{name: "hour alone", text: "date,hour,min\n2024-02-29,24,5\n", opts: Options{Start: "date+hour"}, want: mar1 + " min=5"},
		{name: "parts", text: "a,b,c,d\n2024,3,1,0\n", opts: Options{Start: "a+b+c+d"}, want: mar1},
	})
}

func TestStartAmongOtherTimes(t *testing.T) {
	const plain = `{"timestamp":"2024-03-01T00:00:00Z"}` + "\n"
	check(t, []example{
		{name: "in the details of some events", text: plain + `{"timestamp":"2024-03-01T00:00:01Z","job":{"startTime":"2024-02-01T00:00:00Z"}}`, columns: "start: timestamp"},
		{name: "in the details of all", text: `{"timestamp":"2024-03-01T00:00:01Z","job":{"startTime":"2024-02-01T00:00:00Z"}}`, columns: "start: job.startTime"},
		{name: "--tz would override the name", text: "SlotNO,SlotUTC\n2024-03-01T10:00,2024-03-01T09:00\n", opts: Options{TZ: "CET"}, err: "fit equally well"},
		{name: "no zone's offset", text: "a,b\n2024-03-01T10:00,2024-03-01T09:07Z\n", err: "fit equally well"},
		{name: "numbers", text: "Date,Time\n080301,203615\n", err: "--time-format"},
	})
}

func TestOrderShownAfterALongFirstDay(t *testing.T) {
	text := "time\n" + strings.Repeat("02/02/2024 10:00\n", sampleRows+5) + "02/03/2024 10:00\n"
	check(t, []example{
		{name: "by a later row", text: text + "02/13/2024 10:00\n", columns: "month first"},
		{name: "by nothing", text: text, err: "--date-order"},
	})
	sibling, err := Detect(t.Context(), "g", strings.NewReader("time\n02/13/2024 10:00\n"), Options{})
	if err != nil {
		t.Fatal(err)
	}
	check(t, []example{{name: "by a sibling", text: text, opts: Options{Siblings: func() []Detected { return []Detected{sibling} }}, columns: "month first"}})
}

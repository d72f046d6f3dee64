package ingest

import (
	"archive/zip"
	"fmt"
	"strings"
	"testing"
)

// Each combination of lines around a table must leave its records as they are, in text and in a workbook.
func TestLinesAroundATable(t *testing.T) {
	const want = mar1 + " site=a v=1.5 | " + mar2 + " site=b v=2"
	above := []string{
		"", "Name,A PERSON\nAccount Number,1\nService,Service 1\n\n", "Meter,7,kitchen\nOwner,Ann,Lee\n",
		"From,2024-03-01\nTo,2024-03-02\nPrinted,2024-04-01\n", "Start time,unknown\n\n", "2024-04-01\n",
		"lat,lon,height,zone\n52.5,13.4,38,GMT\n\n", "account,start date,end date\n1,2024-03-01,2024-03-02\n\n",
		"# a \"quote, \"that is open\n# date of export, time, zone\n#\n", "a;b;c;d\n1;2;3;4\n5;6;7;8\n9;1;2;3\n", numbered("key %d,1\n", 300),
	}
	below := []string{"", "TS,,Volts\n,,Min\n,,Avg\n", "20d,5s,14n\n", "UTC,,1e-3 m\n", "datetime,string,double\nUTC,,kg\n"}
	among := []string{"", "# the sensor was replaced\n", "# moved, \"north\n#2024-03-01,a,9\n"}
	after := []string{"", "Total,,3.5\n", "\nSource: a survey\nProvisional\n", "Average,,1.75\nMax,,2\n\nPrinted:,2024-04-01\n", "(2 rows)"}
	var examples []example
	for i, top := range above {
		for j, units := range below {
			text := top + "time,site,v\n" + units + "2024-03-01,a,1.5\n" + among[(i+j)%len(among)] + "2024-03-02,b,2\n" + after[(i+2*j)%len(after)]
			var sheet string
			for line := range strings.SplitSeq(text, "\n") {
				sheet += sheetRow(strings.Split(line, ",")...)
			}
			line, name, notice := fmt.Sprint(strings.Count(top, "\n")+1), fmt.Sprint(i, "-", j), ""
			if top != "" {
				notice = "the header is on line " + line
			}
			examples = append(examples,
				example{name: name, text: text, want: want, notice: notice},
				example{name: name + " tabs", text: strings.NewReplacer(",", "\t", "\n", "\r\n").Replace(text), want: want, notice: notice},
				example{name: name + " flag", text: text, opts: Options{Header: line}, want: want, notice: notice},
				example{name: name + " sheet", text: zipped(zip.Store, workbook("", sheet)), want: want, notice: notice})
		}
	}
	check(t, examples)
}

func TestHeadersAndNotes(t *testing.T) {
	const rows, want = "2024-03-01,1\n2024-03-02,2\n", mar1 + " v=1 | " + mar2 + " v=2"
	const influx = "#group,false,false\n#datatype,dateTime:RFC3339,long\n#default,,\n,_time,v\n"
	check(t, []example{
		{name: "no name of a time", text: "Name,Ann\nMeter,kitchen\nwann,v\n" + rows, want: want},
		{name: "years", text: "Name,Ann\nMeter,1\nPrinted,2024-04-01\n\nstart_year,v\n1914,1\nTotal,1\n", want: "1914-01-01T00:00:00Z v=1"},
		{name: "marked ids", text: "Name,Ann\nMeter,1\nn,t\n#1,2024-03-01\n", want: mar1 + " n=#1"},
		{name: "unknown words", text: "wann,v\n,Stück\n,Mittel\n" + rows + "Total for March 2024,3\n", want: want},
		{name: "long preamble", text: numbered("# setting %d = 1\n", 20_000) + "t,v\n" + rows, want: want, notice: "line 20001"},
		{name: "behind a mark", text: numbered("# note %d\n", 200) + "# time, v\n# more, notes\n" + rows, want: want},
		{name: "mark in a cell of its own", text: "#path,conn\n#fields,ts,v\n#types,time,count\n" + rows + "#close,2024-03-02-00-00\n", want: want},
		{name: "comments and no header", text: "# one\n# two\n2024-03-01,1\n", want: mar1 + " column_2=1", notice: "comment lines are skipped"},
		{name: "annotated tables", text: influx + ",2024-03-01,1\n\n" + influx + ",2024-03-02,2\n", want: want},
		{name: "units and no rows yet", text: "TOA5,mast,1\nTIMESTAMP,RECORD,v\nTS,RN,%\n,,Avg\n", notice: "line 4 gives"},
		{
			name: "units reach the duration", text: "t,d\n,Min\n,Avg\n2024-03-01,1440\n", opts: Options{Duration: "d"},
			want: mar1 + " " + mar2 + " d=1440",
		},
		{name: "none", text: "t,v\n" + rows, opts: Options{Header: None}, err: `line 1, column "column_1"`},
		{name: "past the end", text: "t,v\n" + rows, opts: Options{Header: "9"}, err: "ends before it"},
		{name: "an empty line", text: "\nt,v\n" + rows, opts: Options{Header: "1"}, err: "which is empty"},
		{name: "footer of a growing file", text: "t,v\n" + rows + "Total,3\nSour", opts: Options{Growing: true}, want: want, notice: "ends above line 4"},
	})
}

func TestDataIsNeverTakenForNotes(t *testing.T) {
	const rows = "2024-03-01,1\n2024-03-02,2\n"
	check(t, []example{
		{name: "marked ids", text: "n,t\n#1,2024-03-01\n# 2,2024-03-02\n", want: mar1 + " n=#1 | " + mar2 + " n=# 2"},
		{name: "a place called Total", text: "n,t\na,2024-03-01\nTotal,2024-03-02\n", want: mar1 + " n=a | " + mar2 + " n=Total"},
		{name: "marked id with a bad time", text: "n,t\n#1,2024-03-01\n#2,never\n", err: "line 3"},
		{name: "spreadsheet error", text: "t,v\n" + rows + "#N/A,3\n", err: "line 4"},
		{name: "bad first time", text: "t,v\nnever,1\n" + rows, err: "line 2"},
		{name: "empty first row", text: "t,v\nNA,NA\n" + rows, err: "line 2"},
		{name: "bad first row below unknown names", text: "who,wann\nAnn,soon\nBob,2024-03-01\n", err: "line 2"},
		{name: "a remark that looks like a header", text: "who,date\nAnn,no date\nBob,2024-03-01\nCy,2024-03-02\n", err: "line 2"},
		{name: "such a remark below good rows", text: "who,seen\nAnn,2024-03-01\nBob,2024-03-01\nCy,next time\nDi,2024-03-02\nEd,2024-03-02\n", err: "line 4"},
		{name: "a wider table below many rows", text: "who,seen\n" + strings.Repeat("Ann,2024-03-01\n", 6) + "who,date,v\nDi,2024-03-02,1\nEd,2024-03-02,2\n", err: "line 8"},
		{name: "a person without a time", text: "who,t,v\nAnn,2024-03-01,1\nMax Miller,,2\n", err: "line 3"},
		{name: "missing last time", text: "t,v\n" + rows + ",3\n", err: "line 4"},
		{name: "bad last time", text: "t,v\n" + rows + "not known to us yet,3\n", err: "line 4"},
		{name: "last row cut short", text: "t,v\n" + rows + "2024-0", err: "line 4"},
		{name: "rows below totals", text: "t,v\n" + rows + "Total,3\n" + rows, err: "line 4"},
		{name: "a column is added", text: "t,v\n" + rows + "\nt,a,b\n" + strings.Repeat("2024-03-01,1,2\n", 9), err: "if another table begins here"},
	})
}

func TestShortRowsAndSections(t *testing.T) {
	const short = "2024-03-01,1\n2024-03-01,2\n2024-03-01,3\n"
	check(t, []example{
		{
			name: "an empty last column is left out", text: "t,a,b\n2024-03-01,0,\n" + short, notice: `end before the column "b"`,
			want: mar1 + " a=0 b= | " + mar1 + " a=1 | " + mar1 + " a=2 | " + mar1 + " a=3",
		},
		{name: "the last column has values", text: "t,a,b\n2024-03-01,0,0\n" + short, err: "line 3: the header has 3 cells"},
		{name: "no row shows which column is missing", text: "t,a,b\n" + short, err: "line 2: the header has 3 cells"},
		{
			name: "sections", text: "--;North\nt;a;b\n2024-03-01;1;2\n\n--;South\nt;a;b\n2024-03-01;3;4\n", notice: "titles above a repeated header",
			want: mar1 + " a=1 b=2 | " + mar1 + " a=3 b=4",
		},
		{name: "a cut row above a header", text: "t;a;b\n2024-03-01;1;2\n2024-03-01;1\nt;a;b\n2024-03-01;3;4\n", err: "line 3"},
	})
}

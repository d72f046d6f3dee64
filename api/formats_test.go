package api_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

const fares = `id,start,end,fare,town
a,2024-03-01T09:00:00Z,2024-03-01T10:30:00Z,"1.300,25",Oslo
b,2024-03-01T10:00:00.25Z,2024-03-01T10:10:00Z,"-9,5",=Bergen
c,2024-03-01T11:00:00Z,,NA,Oslo
`

func startWithFares(t *testing.T, opts api.Options, headers ...string) *fixture {
	f := start(t, opts)
	f.ok("POST "+base+"/import?shards=2", fares, headers...)
	return f
}

// readBack imports a Parquet reply, and returns its records as CSV.
func (f *fixture) readBack(path, dataset string) (csv string, notices []string) {
	f.Helper()
	file := f.do("GET "+path, "")
	if file.status != http.StatusOK || file.header.Get("Content-Type") != wire.Parquet {
		f.Fatalf("%s: %d %.300s", path, file.status, file.body)
	}
	f.ok("POST /v1/datasets/"+dataset+"/import", file.body)
	return f.ok("GET /v1/datasets/"+dataset+"/records?format=csv&raw=true", ""), wire.Notices(file.header)
}

func TestFormatStandsForAccept(t *testing.T) {
	f := startWithFares(t, api.Options{})
	for _, route := range []string{"/records?", "/join?with=d&", "/histogram?step=1h&"} {
		for _, format := range []string{"json", "csv", "jsonl", "parquet"} {
			f.expect(base+route+"format="+format, f.ok("GET "+base+route, "", "Accept: "+wire.MediaType(format)), "Accept: text/csv")
		}
		f.refused(f.do("GET "+base+route+"format=xml", ""), http.StatusBadRequest, "invalid", "format is json, csv")
		f.refused(f.do("GET "+base+route+"format=csv&partial=true", ""), http.StatusBadRequest, "invalid", "can't be partial")
	}
	const bars = base + "/histogram?step=1h&from=1709283600000&to=2024-03-01T11:00:00Z&format="
	f.expect(bars+"csv", "start,end,count\n2024-03-01T09:00:00Z,2024-03-01T10:00:00Z,1\n2024-03-01T10:00:00Z,2024-03-01T11:00:00Z,2")
	f.expect(bars+"jsonl", `{"start":"2024-03-01T09:00:00Z","end":"2024-03-01T10:00:00Z","count":1}`+"\n"+`{"start":"2024-03-01T10:00:00Z","end":"2024-03-01T11:00:00Z","count":2}`)
}

func TestRecordsAsParquet(t *testing.T) {
	f := startWithFares(t, api.Options{})
	typed := strings.NewReplacer(`"1.300,25"`, "1300.25", `"-9,5"`, "-9.50", "NA", "").Replace(fares)
	if got, notices := f.readBack(base+"/records?format=parquet", "typed"); got+"\n" != typed || notices != nil {
		t.Errorf("got %s\nwith the notices %q", got, notices)
	}
	if got, _ := f.readBack(base+"/join?with=d&top=1&select=town&format=parquet", "joined"); got != "id,start,end,count,town\na,2024-03-01T09:00:00Z,2024-03-01T10:30:00Z,2,Oslo" {
		t.Errorf("got %s", got)
	}

	f.put("d/dataset.yaml", "fields: {fare: {type: integer}}")
	f.rescan()
	if got, notices := f.readBack(base+"/records?format=parquet", "misfits"); got+"\n" != fares || !strings.Contains(fmt.Sprint(notices), `"fare" is written as text`) {
		t.Errorf("got %s\nwith the notices %q", got, notices)
	}
}

func TestBySelectAndOrder(t *testing.T) {
	f := startWithFares(t, api.Options{})
	const hour = "from=2024-03-01T10:15:00Z&to=1709290800000.001"
	for by, want := range map[string]int64{"overlap": 2, "start": 1, "end": 1} {
		if got := get[wire.Count](f, base+"/count?"+hour+"&by="+by).Count; got != want {
			t.Errorf("by=%s counts %d, want %d", by, got, want)
		}
	}
	f.expect(base+"/records?select=town&order=desc&limit=1&format=csv", "id,start,end,town\nc,2024-03-01T11:00:00Z,,Oslo")
	f.expect(base+"/join?with=d&select=town&order=desc&limit=1&format=csv", "id,start,end,count,town\nc,2024-03-01T11:00:00Z,,1,Oslo")
	f.expect(base+"/histogram?step=1h&by=start&from=2024-03-01T10:00:00Z&to=2024-03-01T11:00:00Z&format=csv", "start,end,count\n2024-03-01T10:00:00Z,2024-03-01T11:00:00Z,1")
	if got := f.ok("POST "+base+"/batch?order=desc", `{"ranges": [[1709287200000, null]], "by": "start", "result": "ids"}`); !strings.HasPrefix(got, `{"results":[["c","b"]]`) {
		t.Errorf("the batch gives %s", got)
	}
	f.refused(f.do("POST "+base+"/batch?by=end", `{"ranges": [], "by": "start"}`), http.StatusBadRequest, "invalid", "by is given more than once")
	for _, param := range []string{"by=middle", "order=fare", "select=a,,b"} {
		name, _, _ := strings.Cut(param, "=")
		f.refused(f.do("GET "+base+"/records?"+param, ""), http.StatusBadRequest, "invalid", name+" is ")
	}
}

func TestListingShowsTypes(t *testing.T) {
	f := startWithFares(t, api.Options{})
	f.put("d/dataset.yaml", "fields: {city: {type: text, aliases: [town]}, start: {aliases: [began]}}")
	f.rescan()
	const want = `"fields":[{"name":"fare","type":"number","source":"values","stored":["fare"],"notation":"1.300,25"},` +
		`{"name":"city","type":"text","source":"declared","aliases":["town"],"stored":["city","town"]}],"aliases":{"start":["began"]}}`
	if got := f.ok("GET "+base+"/shards?fields=true", ""); !strings.HasSuffix(got, want) {
		t.Errorf("got %s", got)
	}
	if got := f.ok("GET "+base+"/shards?fields=false", ""); strings.Contains(got, "fields") {
		t.Errorf("got %s", got)
	}
	f.ruin(get[wire.Listing](f, base+"/shards").Shards[0])
	if got := get[wire.Listing](f, base+"/shards"); len(got.Shards) == 0 || (got.Fields == nil) == (got.FieldsFault == "") {
		t.Errorf("with a ruined shard: %+v", got)
	}
}

func TestPandasReadsCSV(t *testing.T) {
	const python = "/usr/bin/python3" // the one that sees Debian's packages
	if _, err := os.Stat("/usr/lib/python3/dist-packages/pandas"); err != nil {
		testenv.Lack(t, "Debian's python3-pandas")
	}
	f := start(t, api.Options{Tokens: []api.Token{{Secret: "secret", Role: api.Admin}}})
	f.ok("POST "+base+"/import?shards=2", points(5000)+`{"id":"z","start":5000.25,"end":null,"n":-0.5}`, "Authorization: Bearer secret")
	cmd := exec.CommandContext(t.Context(), python, "-c", `
import sys, pandas
iso = {"format": "ISO8601"} if int(pandas.__version__.split(".")[0]) >= 2 else {}
for encoding in "identity", "gzip":
    read = lambda route: pandas.read_csv(sys.argv[1] + route, storage_options={"Authorization": "Bearer secret", "Accept-Encoding": encoding})
    records = read("/records?format=csv")
    assert records.start.map(pandas.Timestamp).equals(pandas.to_datetime(records.start, **iso))
    print(len(records), records.n.sum(), records.end.map(pandas.Timestamp).isna().sum(), pandas.to_datetime(records.start, **iso).max(), list(read("/histogram?step=1h&format=csv")["count"]))
`, f.URL+base)
	cmd.Env = append(os.Environ(), "no_proxy=*")
	if got, err := cmd.CombinedOutput(); err != nil || string(got) != strings.Repeat("5001 12497499.5 1 1970-01-01 01:23:20.250000+00:00 [3600, 1401]\n", 2) {
		t.Errorf("%v: %s", err, got)
	}
}

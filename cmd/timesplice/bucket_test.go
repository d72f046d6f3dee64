//go:build unix

package main

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

const bucketRows = 3000 // in each of two days

// bucketForms write the records of a CSV file as one entry of a folder.
var bucketForms = map[string]func(t *testing.T, csv, into, name string){
	"native": func(t *testing.T, csv, into, name string) {
		data := t.TempDir()
		timesplice(t, "import", "d", csv, "--data", data)
		timesplice(t, "seal", "d", "--data", data)
		shards, _ := filepath.Glob(filepath.Join(data, "d", "*", "manifest.json"))
		if err := os.Rename(filepath.Dir(shards[0]), filepath.Join(into, name)); err != nil {
			t.Fatal(err)
		}
	},
	"csv": func(t *testing.T, csv, into, name string) {
		if err := os.Rename(csv, filepath.Join(into, name+".csv")); err != nil {
			t.Fatal(err)
		}
	},
	"textual": func(t *testing.T, csv, into, name string) { // which the kind parquet declines
		type row struct {
			ID    string `parquet:"id"`
			Start string `parquet:"start"`
			N     string `parquet:"n"`
		}
		text, err := os.ReadFile(csv)
		var rows []row
		for _, line := range strings.Fields(string(text))[1:] {
			cells := strings.Split(line, ",")
			rows = append(rows, row{cells[0], strings.Replace(cells[1], "T", " ", 1), cells[2]})
		}
		if err := errors.Join(err, parquet.WriteFile(filepath.Join(into, name+".parquet"), rows)); err != nil {
			t.Fatal(err)
		}
	},
	"parquet": func(t *testing.T, csv, into, name string) {
		data := t.TempDir()
		timesplice(t, "import", "d", csv, "--data", data)
		if err := os.WriteFile(filepath.Join(into, name+".parquet"), []byte(timesplice(t, "query", "d", "--format", "parquet", "--data", data)), 0o644); err != nil {
			t.Fatal(err)
		}
	},
}

// lakeRig is a server whose dataset d is a prefix in a bucket.
type lakeRig struct {
	*testing.T
	*process
	minio      *testenv.MinIO
	proxy      *testenv.Proxy
	form, data string
}

func (r *lakeRig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// upload stores one day, whose field n is always value.
func (r *lakeRig) upload(date, value int) {
	text := []byte("id,start,n\n")
	for i := range bucketRows {
		text = fmt.Appendf(text, "r%d,%s,%d\n", i, time.Date(2024, 1, date, 0, 0, i, 0, time.UTC).Format(time.RFC3339), value)
	}
	csv, files := filepath.Join(r.TempDir(), "day.csv"), r.TempDir()
	r.must(os.WriteFile(csv, text, 0o644))
	bucketForms[r.form](r.T, csv, files, fmt.Sprint("day", date))
	r.must(r.minio.PutDir("lake/"+r.form, files))
}

// restart also deletes the cache if cold is set.
func (r *lakeRig) restart(cold bool) {
	r.Helper()
	if r.process != nil {
		r.must(r.stop(syscall.SIGTERM))
		r.noSecret(r.log.String())
	}
	if cold {
		r.must(os.RemoveAll(filepath.Join(r.data, ".cache")))
	}
	r.proxy.Requests()
	r.process = serve(r.T, serveCmd("--data", r.data, "--no-result-cache", "--log-level", "debug"))
	_, _, err := r.call(http.MethodGet, "/v1/datasets/d/count?to=2000-01-01", "") // waits for the first listing
	r.must(err)
}

func (r *lakeRig) noSecret(text string) {
	r.Helper()
	if strings.Contains(text, testenv.MinIOSecret) || strings.Contains(text, testenv.MinIOKey) {
		r.Errorf("a credential is in %.2000s", text)
	}
}

// read returns an error unless all of the day's records come, each with that value.
func (r *lakeRig) read(date, value int) error {
	status, reply, err := r.call(http.MethodGet, fmt.Sprintf("/v1/datasets/d/records?from=2024-01-0%d&to=2024-01-0%d&format=csv&select=n", date, date+1), "")
	r.noSecret(string(reply))
	if err != nil || status != http.StatusOK {
		return errors.Join(fmt.Errorf("%d %s", status, reply), err)
	}
	if n := strings.Count(strings.ReplaceAll(string(reply), "\r", ""), fmt.Sprintf(",%d\n", value)); n != bucketRows {
		r.Errorf("day %d has %d records with the value %d: %.300s", date, n, value, reply)
	}
	return nil
}

func (r *lakeRig) fails(date int, words string) {
	r.Helper()
	if err := r.read(date, date); err == nil || !strings.HasPrefix(err.Error(), "50") || !strings.Contains(err.Error(), words) {
		r.Errorf("want a failure with %q, got %v", words, err)
	}
}

func (r *lakeRig) onlyListed(what string) {
	r.Helper()
	if others := slices.DeleteFunc(r.proxy.Requests(), func(s string) bool { return strings.HasPrefix(s, "LIST ") }); len(others) > 0 {
		r.Errorf("%s made the requests %q", what, others)
	}
}

func TestFolderInBucket(t *testing.T) {
	t.Parallel()
	minio := testenv.StartMinIO(t, "lake")
	for form := range bucketForms {
		t.Run(form, func(t *testing.T) {
			t.Parallel()
			r := &lakeRig{T: t, minio: minio, proxy: testenv.StartProxy(t, minio.URL), form: form, data: t.TempDir()}
			describe := func(timeout string) {
				settings := strings.Replace(testenv.S3Settings(r.proxy.URL), "{", "{timeout: "+timeout+", ", 1)
				r.must(os.MkdirAll(filepath.Join(r.data, "d"), 0o755))
				r.must(os.WriteFile(filepath.Join(r.data, "d", "lake.shard.yaml"), fmt.Appendf(nil, "kind: folder\nurl: s3://lake/%s\ns3: %s\n", form, settings), 0o600))
			}
			r.upload(1, 1)
			r.upload(2, 2)
			describe("30s")

			r.proxy.Inject(testenv.Refuse(http.StatusForbidden, "AccessDenied"))
			r.must(os.WriteFile(filepath.Join(r.data, "d", "local.csv"), []byte("id,start\na,2025-01-01T00:00:00Z\n"), 0o644)) // it lacks n
			r.restart(true)
			r.fails(1, "check the credentials")
			if _, reply, _ := r.call(http.MethodGet, "/v1/sql?q=SELECT+sum(n)+FROM+d", ""); sql.Built && !strings.Contains(string(reply), "check the credentials") {
				t.Errorf("SQL gave %s", reply)
			}

			r.proxy.Inject(testenv.Every(3, testenv.Cut(100)))
			if !eventually(func() bool { return r.read(1, 1) == nil }) {
				t.Fatal("no rescan has found the bucket")
			}
			r.must(r.read(2, 2))

			r.proxy.Inject(testenv.Delay(20 * time.Millisecond))
			r.restart(false)
			r.must(errors.Join(r.read(1, 1), r.read(2, 2)))
			r.onlyListed("a restart with reads")

			r.restart(true)
			r.onlyListed("a restart without the cache")
			r.proxy.Inject(testenv.Drop)
			r.fails(1, "s3://lake/"+form)
			r.proxy.Inject(nil)
			r.must(r.read(1, 1))

			// The server still has the old listing.
			r.upload(2, 7)
			if err := r.read(2, 7); err != nil && !strings.Contains(err.Error(), "changed") {
				t.Errorf("a replaced day gave %v", err)
			}
			if !eventually(func() bool { return r.read(2, 7) == nil }) {
				t.Error("the new version isn't served")
			}
			timesplice(t, "verify", "d", "--data", r.data)

			describe("300ms")
			r.proxy.Inject(testenv.Hang)
			r.restart(true)
			r.fails(1, "timeout of 300ms")
			for _, path := range []string{"/v1/datasets", "/v1/datasets/d", "/v1/datasets/d/shards", "/metrics"} {
				_, reply, _ := r.call(http.MethodGet, path, "")
				r.noSecret(string(reply))
			}
			r.must(r.stop(syscall.SIGTERM))
			r.noSecret(r.log.String())
		})
	}
}

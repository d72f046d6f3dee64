package promtest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

// Options say how to start a server.
type Options struct {
	Series []Series // its initial data
	Flags  []string
	Prefix string // of its URL paths, such as "/prom"

	// The rest is for Prometheus only.
	Blocks         []string // paths of blocks, which are copied
	ExternalLabels map[string]string
	Config         string // YAML that follows the global section, or extends it if indented
	// Writable turns on the remote-write receiver, which [Server.Write] needs.
	Writable bool
}

// Server is a running program, which is stopped when the test ends.
type Server struct {
	Kind string // as a descriptor names it
	URL  string

	dir       string
	flushPath string // the route that makes written samples readable, if one is needed
	process   *testenv.Process
}

// Prometheus starts Prometheus, with native histograms and the admin API enabled.
func Prometheus(tb testing.TB, opts Options) *Server {
	tb.Helper()
	program := testenv.Program(tb, "prometheus")
	s := &Server{Kind: "prometheus", dir: tb.TempDir()}
	data := filepath.Join(s.dir, "data")
	if len(opts.Series) > 0 {
		WriteBlock(tb, data, opts.Series)
	}
	for _, block := range opts.Blocks {
		must(tb, os.CopyFS(filepath.Join(data, filepath.Base(block)), os.DirFS(block)))
	}
	flags := []string{
		"--config.file=" + s.writeConfig(tb, opts), "--storage.tsdb.path=" + data, "--storage.tsdb.retention.time=100y",
		"--enable-feature=native-histograms", "--web.enable-lifecycle", "--web.enable-admin-api",
		"--web.route-prefix=/" + strings.TrimPrefix(opts.Prefix, "/"),
	}
	if opts.Writable {
		flags = append(flags, "--web.enable-remote-write-receiver")
	}
	s.start(tb, program, append(flags, opts.Flags...), "--web.listen-address=", opts.Prefix, "/-/ready")
	return s
}

// VictoriaMetrics starts VictoriaMetrics, which holds no native histograms, no
// NaN but the stale marker, and nothing before 1970.
func VictoriaMetrics(tb testing.TB, opts Options) *Server {
	tb.Helper()
	program := testenv.Program(tb, "victoria-metrics")
	s := &Server{Kind: "victoriametrics", dir: tb.TempDir(), flushPath: "/internal/force_flush"}
	flags := []string{
		"-storageDataPath=" + filepath.Join(s.dir, "data"), "-retentionPeriod=100y", "-memory.allowedBytes=256MB",
		"-http.pathPrefix=" + opts.Prefix,
	}
	s.start(tb, program, append(flags, opts.Flags...), "-httpListenAddr=", opts.Prefix, "/health")
	if len(opts.Series) > 0 {
		s.Write(tb, opts.Series)
	}
	return s
}

func (s *Server) writeConfig(tb testing.TB, opts Options) string {
	tb.Helper()
	external, err := json.Marshal(opts.ExternalLabels)
	must(tb, err)
	path := filepath.Join(s.dir, "prometheus.yml")
	must(tb, os.WriteFile(path, fmt.Appendf(nil, "global:\n  external_labels: %s\n%s", external, opts.Config), 0o600))
	return path
}

// start retries if the program exits, since another process may have taken the port.
func (s *Server) start(tb testing.TB, program string, flags []string, listenFlag, prefix, readyPath string) {
	tb.Helper()
	tb.Cleanup(s.Stop)
	var err error
	for range 3 {
		address := testenv.UnusedAddress(tb)
		s.URL = "http://" + address + prefix
		cmd := exec.Command(program, slices.Concat(flags, []string{listenFlag + address})...)
		cmd.Dir = s.dir
		if s.process, err = testenv.Start(cmd, func() bool { return testenv.Healthy(s.URL + readyPath) }); err == nil {
			return
		}
	}
	tb.Fatal(err)
}

// Stop kills the program and waits for it to exit.
func (s *Server) Stop() { s.process.Stop(os.Kill) }

// Shutdown is like [Server.Stop], but lets the program save its data first.
func (s *Server) Shutdown() { s.process.Stop(os.Interrupt) }

// Descriptor returns the text of a descriptor for s, with the given lines added.
func (s *Server) Descriptor(lines ...string) string {
	return strings.Join(slices.Concat([]string{"kind: " + s.Kind, "url: " + s.URL}, lines), "\n") + "\n"
}

// Reload gives Prometheus the ExternalLabels and Config of opts.
func (s *Server) Reload(tb testing.TB, opts Options) {
	tb.Helper()
	s.writeConfig(tb, opts)
	s.send(tb, http.MethodPost, "/-/reload", nil)
}

// Write sends samples by remote write, and returns once they can be read.
func (s *Server) Write(tb testing.TB, all []Series) {
	tb.Helper()
	for batch := range slices.Chunk(all, 500) {
		request := prompb.WriteRequest{Timeseries: Proto(batch)}
		body, err := request.Marshal()
		must(tb, err)
		s.send(tb, http.MethodPost, "/api/v1/write", snappy.Encode(nil, body))
	}
	if s.flushPath != "" {
		s.send(tb, http.MethodGet, s.flushPath, nil)
	}
}

// Proto returns the series in the format of remote read and write.
func Proto(all []Series) []prompb.TimeSeries {
	list := make([]prompb.TimeSeries, len(all))
	for i, s := range all {
		ts := &list[i]
		ts.Labels = prompb.FromLabels(s.Labels, nil)
		for _, p := range s.Samples {
			switch {
			case p.H != nil:
				ts.Histograms = append(ts.Histograms, prompb.FromIntHistogram(p.T, p.H))
			case p.FH != nil:
				ts.Histograms = append(ts.Histograms, prompb.FromFloatHistogram(p.T, p.FH))
			default:
				ts.Samples = append(ts.Samples, prompb.Sample{Timestamp: p.T, Value: p.F})
			}
		}
	}
	return list
}

// send makes a request that must succeed.
func (s *Server) send(tb testing.TB, method, path string, body []byte) {
	tb.Helper()
	request, err := http.NewRequest(method, s.URL+path, bytes.NewReader(body))
	must(tb, err)
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Do(request)
	must(tb, err)
	defer reply.Body.Close()
	if text, err := io.ReadAll(reply.Body); err != nil || reply.StatusCode/100 != 2 {
		tb.Fatalf("%s: %s: %s (%v)", path, reply.Status, text, err)
	}
}

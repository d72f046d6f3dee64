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
	Series []Series // what it holds
	Flags  []string
	Prefix string // of its paths, such as "/prom"

	// The rest is for Prometheus only.
	Blocks         []string // paths of blocks, which are copied
	ExternalLabels map[string]string
	Config         string // YAML that follows the global section, or goes on with it if indented
	// Writable turns on the remote-write receiver, which [Server.Write] needs.
	Writable bool
}

// Server is a running program, which is stopped when the test ends.
type Server struct {
	Kind string // as a descriptor names it
	URL  string

	dir    string
	client *http.Client
	cmd    *exec.Cmd
	exited chan struct{}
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
	s := &Server{Kind: "victoriametrics", dir: tb.TempDir()}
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

// start tries again if the program exits, as when another has taken the port.
func (s *Server) start(tb testing.TB, program string, flags []string, listenFlag, prefix, readyPath string) {
	tb.Helper()
	s.client = &http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	var log bytes.Buffer
	for range 3 {
		address := testenv.UnusedAddress(tb)
		s.URL = "http://" + address + prefix
		cmd, exited := exec.Command(program, slices.Concat(flags, []string{listenFlag + address})...), make(chan struct{})
		cmd.Dir, cmd.Stderr = s.dir, &log
		must(tb, cmd.Start())
		go func() {
			_ = cmd.Wait() // it is killed, or its log tells why not
			close(exited)
		}()
		s.cmd, s.exited = cmd, exited
		tb.Cleanup(s.Stop)
		if s.await(readyPath) {
			return
		}
		s.Stop()
	}
	tb.Fatalf("%s didn't start:\n%s", program, &log)
}

func (s *Server) await(path string) bool {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		select {
		case <-s.exited:
			return false
		case <-time.After(20 * time.Millisecond):
		}
		if s.send(http.MethodGet, path, nil) == nil {
			return true
		}
	}
	return false
}

// Stop ends the program and waits for that.
func (s *Server) Stop() {
	_ = s.cmd.Process.Kill() // fails if it has ended
	<-s.exited
}

// Shutdown is [Server.Stop] with time for the program to save what it holds.
func (s *Server) Shutdown() {
	_ = s.cmd.Process.Signal(os.Interrupt) // fails if it has ended
	<-s.exited
}

// Descriptor returns the text of a descriptor for s, with the given lines added.
func (s *Server) Descriptor(lines ...string) string {
	return strings.Join(slices.Concat([]string{"kind: " + s.Kind, "url: " + s.URL}, lines), "\n") + "\n"
}

// Reload gives Prometheus the ExternalLabels and Config of opts.
func (s *Server) Reload(tb testing.TB, opts Options) {
	tb.Helper()
	s.writeConfig(tb, opts)
	must(tb, s.send(http.MethodPost, "/-/reload", nil))
}

// Write sends samples by remote write, and returns once they can be read.
func (s *Server) Write(tb testing.TB, all []Series) {
	tb.Helper()
	for batch := range slices.Chunk(all, 500) {
		request := prompb.WriteRequest{Timeseries: Proto(batch)}
		body, err := request.Marshal()
		must(tb, err)
		must(tb, s.send(http.MethodPost, "/api/v1/write", snappy.Encode(nil, body)))
	}
	if s.Kind == "victoriametrics" {
		must(tb, s.send(http.MethodGet, "/internal/force_flush", nil))
	}
}

// Proto returns the series in the form of remote read and write.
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

func (s *Server) send(method, path string, body []byte) error {
	request, err := http.NewRequest(method, s.URL+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	reply, err := s.client.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	if reply.StatusCode/100 != 2 {
		return fmt.Errorf("%s: %s: %s", path, reply.Status, text)
	}
	return err
}

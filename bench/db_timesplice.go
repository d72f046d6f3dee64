package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

const (
	datasetName = "bench"
	datasetPath = "/v1/datasets/" + datasetName
)

// program is the path of a timesplice binary.
type program string

// build compiles the program with SQL and without cgo, as a release is.
func (p program) build(ctx context.Context, source string) error {
	cmd := exec.CommandContext(ctx, "go", "build", "-tags", "gms_pure_go", "-o", string(p), "./cmd/timesplice")
	cmd.Dir, cmd.Env = source, append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building timesplice in %s (see -source): %w\n%s", source, err, out)
	}
	return nil
}

// importFile runs `timesplice import`, and returns its peak resident memory in bytes.
func (p program) importFile(ctx context.Context, csv, dir string, flags ...string) (float64, error) {
	cmd := exec.CommandContext(ctx, string(p), append([]string{"import", datasetName, csv, "--data", dir,
		"--id", "id", "--start", "start", "--end", "end", "--time-unit", "s"}, flags...)...)
	if out, err := cmd.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("timesplice import: %w\n%s", err, out)
	}
	return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024, nil
}

// load times an import and a server's start, because a baseline is ready to query when its import ends.
func (p program) load(ctx context.Context, csv, dir string, flags ...string) (l loaded, err error) {
	began := time.Now()
	if l.peak, err = p.importFile(ctx, csv, dir, flags...); err != nil {
		return l, err
	}
	s, err := p.serve(ctx, dir)
	if err != nil {
		return l, err
	}
	l.seconds = time.Since(began).Seconds()
	if err := s.Close(); err != nil {
		return l, err
	}
	l.bytes, err = bytesUnder(dir)
	return l, err
}

// server is a `timesplice serve` process, and one connection to it.
type server struct {
	client
	dir          string
	startSeconds float64 // until the server was ready
	cmd          *exec.Cmd
	log          bytes.Buffer // read it only after the process has exited
}

// serve starts a server without the result cache.
func (p program) serve(ctx context.Context, dir string, flags ...string) (*server, error) {
	return p.start(ctx, dir, append(flags, "--no-result-cache")...)
}

// start starts a server, and waits until it is ready.
func (p program) start(ctx context.Context, dir string, flags ...string) (*server, error) {
	began := time.Now()
	s := &server{client: client{dataset: datasetPath}, dir: dir, cmd: exec.Command(string(p), append([]string{"serve", "--data", dir, "--listen", "127.0.0.1:0"}, flags...)...)}
	s.cmd.Stderr = &s.log
	stdout, err := s.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	line, _ := bufio.NewReader(stdout).ReadString('\n') // a failed server prints nothing, and Close reports its log
	host, ok := strings.CutPrefix(strings.TrimSpace(line), "Serving on http://")
	if !ok {
		return nil, errors.Join(errors.New("timesplice didn't start"), s.Close())
	}
	if s.connection, err = dial(ctx, host); err == nil {
		err = await(ctx, "timesplice to get ready", time.Millisecond, func() (bool, error) {
			_, err := s.get("/readyz")
			if isUnavailable(err) {
				return false, nil
			}
			return true, err
		})
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.startSeconds = time.Since(began).Seconds()
	return s, nil
}

func (s *server) pid() int { return s.cmd.Process.Pid }

func (s *server) Close() error {
	if s.connection != nil {
		s.close()
	}
	_ = s.cmd.Process.Signal(syscall.SIGTERM) // if it has already exited, Wait reports why
	if err := s.cmd.Wait(); err != nil {
		return fmt.Errorf("timesplice serve: %w\n%s", err, &s.log)
	}
	return nil
}

// client calls one dataset of a server. Its times include encoding and decoding JSON.
type client struct {
	*connection
	dataset string // the dataset's URL path
}

// pathOf returns the path of a read. Each parameter in more starts with an ampersand.
func pathOf(route string, i interval, more string) string {
	return fmt.Sprintf("%s/%s?from=%d&to=%d%s", datasetPath, route, i[0], i[1], more)
}

func countPath(i interval, f filter) string {
	return pathOf("count", i, [...]string{filtered: "&where=zone%3Dz7&where=amount%3E50"}[f])
}

func (c client) countAt(path string) (number, error) {
	var reply struct{ Count number }
	err := c.call(http.MethodGet, path, nil, &reply)
	return reply.Count, err
}

func (c client) count(_ context.Context, i interval, f filter) (number, error) {
	return c.countAt(countPath(i, f))
}

func (c client) query(_ context.Context, text string) (table, error) {
	var reply struct{ Rows table }
	err := c.call(http.MethodGet, "/v1/sql?q="+url.QueryEscape(text), nil, &reply)
	return reply.Rows, err
}

func (c client) checkCount(path string, want int64) error {
	got, err := c.countAt(path)
	if err == nil && int64(got) != want {
		err = fmt.Errorf("wrong answer for %s: got %d, want %d", path, got, want)
	}
	return err
}

func (c client) pageAt(path string) (page, error) {
	var reply struct {
		Records []struct {
			ID         string
			Start, End time.Time
			Fields     struct {
				Zone   string
				Amount json.Number
			}
		}
	}
	err := c.call(http.MethodGet, path, nil, &reply)
	p := make(page, len(reply.Records))
	for n := 0; n < len(p) && err == nil; n++ {
		r := &reply.Records[n]
		p[n], err = parseRecord(r.ID, r.Start.Unix(), r.End.Unix(), r.Fields.Zone, string(r.Fields.Amount))
	}
	return p, err
}

func (c client) page(_ context.Context, i interval, limit int) (page, error) {
	return c.pageAt(pathOf("records", i, fmt.Sprint("&limit=", limit)))
}

func (c client) export(_ context.Context, i interval, path string) error {
	return writeFile(path, func(out *bufio.Writer) error {
		// Hiding ReadFrom keeps the buffer in use, so that small chunks aren't written one by one.
		return c.do(http.MethodGet, pathOf("records", i, ""), "Accept: text/csv", nil, struct{ io.Writer }{out})
	})
}

func (c client) countEach(_ context.Context, ranges []interval, _ bool) (numbers, error) {
	body, err := json.Marshal(map[string]any{"ranges": ranges, "result": "count"})
	if err != nil {
		return nil, err
	}
	var reply struct{ Results numbers }
	err = c.call(http.MethodPost, c.dataset+"/batch", body, &reply)
	return reply.Results, err
}

// encode returns JSON Lines.
func (client) encode(records []record) (body []byte) {
	for _, r := range records {
		body = fmt.Appendf(body, `{"id":"%d","start":%d,"end":%d,"zone":"z%d","amount":%g}`+"\n", r.id, r.start, r.end, r.zone, r.amount())
	}
	return body
}

func (c client) write(_ context.Context, body []byte) error {
	return c.do(http.MethodPost, c.dataset+"/records", "Content-Type: application/x-ndjson", body, io.Discard)
}

func (c client) seal() error { return c.do(http.MethodPost, c.dataset+"/seal", "", nil, io.Discard) }

func (c client) sealedShards() (n int, err error) {
	var reply struct{ Shards []struct{ State string } }
	err = c.call(http.MethodGet, c.dataset+"/shards", nil, &reply)
	for _, s := range reply.Shards {
		if s.State == "sealed" {
			n++
		}
	}
	return n, err
}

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
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

const (
	datasetName = "bench"
	datasetPath = "/v1/datasets/" + datasetName

	whereParameters = "&where=zone%3Dz7&where=amount%3E50"
)

// program is the path of timesplice.
type program string

// build compiles the program as it is shipped.
func (p program) build(ctx context.Context, source string) error {
	cmd := exec.CommandContext(ctx, "go", "build", "-o", string(p), "./cmd/timesplice")
	cmd.Dir, cmd.Env = source, append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building timesplice in %s (see -source): %w\n%s", source, err, out)
	}
	return nil
}

// importFile runs the command, and returns its peak of resident bytes.
func (p program) importFile(ctx context.Context, csv, dir string, flags ...string) (float64, error) {
	cmd := exec.CommandContext(ctx, string(p), append([]string{"import", datasetName, csv, "--data", dir,
		"--id", "id", "--start", "start", "--end", "end", "--time-unit", "s"}, flags...)...)
	if out, err := cmd.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("timesplice import: %w\n%s", err, out)
	}
	return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024, nil
}

// load stops the clock when a server is ready, as the peers are when their imports end.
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

// server is the program in a process of its own, and one connection to it.
type server struct {
	client
	cmd *exec.Cmd
	log bytes.Buffer // to be read once the server has ended
}

// serve starts a server without the result cache.
func (p program) serve(ctx context.Context, dir string, flags ...string) (*server, error) {
	return p.start(ctx, dir, append(flags, "--no-result-cache")...)
}

// start returns once the server is ready.
func (p program) start(ctx context.Context, dir string, flags ...string) (*server, error) {
	s := &server{cmd: exec.Command(string(p), append([]string{"serve", "--data", dir, "--listen", "127.0.0.1:0"}, flags...)...)}
	s.cmd.Stderr = &s.log
	stdout, err := s.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	line, _ := bufio.NewReader(stdout).ReadString('\n') // a server that has failed says nothing here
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
	return s, nil
}

func (s *server) pid() int { return s.cmd.Process.Pid }

func (s *server) Close() error {
	if s.connection != nil {
		s.close()
	}
	_ = s.cmd.Process.Signal(syscall.SIGTERM) // if it has ended already, Wait says how
	if err := s.cmd.Wait(); err != nil {
		return fmt.Errorf("timesplice serve: %w\n%s", err, &s.log)
	}
	return nil
}

// client asks a server. Its times include the writing and reading of JSON.
type client struct{ *connection }

// pathOf returns the path of a read, with any more parameters, each behind an ampersand.
func pathOf(route string, i interval, more string) string {
	return fmt.Sprintf("%s/%s?from=%d&to=%d%s", datasetPath, route, i[0], i[1], more)
}

func (c client) countAt(path string) (number, error) {
	var reply struct{ Count number }
	err := c.call(http.MethodGet, path, nil, &reply)
	return reply.Count, err
}

func (c client) count(_ context.Context, i interval) (number, error) {
	return c.countAt(pathOf("count", i, ""))
}

func (c client) countWhere(_ context.Context, i interval) (number, error) {
	return c.countAt(pathOf("count", i, whereParameters))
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
	err = c.call(http.MethodPost, datasetPath+"/batch", body, &reply)
	return reply.Results, err
}

// write posts JSON Lines.
func (c client) write(dataset string, body []byte) error {
	return c.do(http.MethodPost, dataset+"/records", "Content-Type: application/x-ndjson", body, io.Discard)
}

// sealedShards returns the names of their directories.
func (c client) sealedShards() (names []string, err error) {
	var reply struct {
		Shards []struct{ Name, State string }
	}
	err = c.call(http.MethodGet, datasetPath+"/shards", nil, &reply)
	for _, s := range reply.Shards {
		if s.State == "sealed" {
			names = append(names, s.Name)
		}
	}
	return names, err
}

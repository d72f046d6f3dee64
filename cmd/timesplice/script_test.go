package main

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/timesplice/timesplice/internal/app/sql"
)

// TestScripts runs the scenarios in testdata/scripts. Beside the standard
// commands they have:
//
//	exits STATUS ARG...             run timesplice and expect that exit status
//	await PATTERN ARG...            run timesplice until its output, with its errors, matches
//	serve ARG...                    start a server and set $URL
//	halt TERM|KILL                  end it
//	http STATUS METHOD PATH [FILE]  call it, with the reply as stdout
//	unpack FILE                     extract a .tar.gz of testdata
//
// The condition [sql] holds if the program has the SQL engine. Without it, the scripts *_sql.txtar are left out.
func TestScripts(t *testing.T) {
	type current struct{}
	server := func(ts *testscript.TestScript) **process { return ts.Value(current{}).(**process) }
	scripts, _ := filepath.Glob(filepath.Join("..", "..", "testdata", "scripts", "*.txtar"))
	testscript.Run(t, testscript.Params{
		Files:               slices.DeleteFunc(scripts, func(name string) bool { return !sql.Built && strings.HasSuffix(name, "_sql.txtar") }),
		RequireExplicitExec: true,
		Condition: func(name string) (bool, error) {
			if name != "sql" {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return sql.Built, nil
		},
		Setup: func(env *testscript.Env) error {
			env.Values[current{}] = new(*process)
			env.Setenv("GORACE", os.Getenv("GORACE"))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				err := ts.Exec("timesplice", args[1:]...)
				if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
					ts.Fatalf("want exit status %s, got %v", args[0], err)
				}
			},
			"await": func(ts *testscript.TestScript, _ bool, args []string) {
				for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
					_ = ts.Exec("timesplice", args[1:]...) // the pattern may be that of an error
					if regexp.MustCompile("(?m)" + args[0]).MatchString(ts.ReadFile("stdout") + ts.ReadFile("stderr")) {
						return
					} else if time.Now().After(deadline) {
						ts.Fatalf("the output never matched %s", args[0])
					}
				}
			},
			"serve": func(ts *testscript.TestScript, _ bool, args []string) {
				cmd := serveCmd(args...)
				cmd.Dir = ts.MkAbs(".")
				p, err := launch(cmd)
				ts.Check(err)
				ts.Defer(func() { _ = p.stop(syscall.SIGKILL) })
				ts.Setenv("URL", p.url)
				*server(ts) = p
			},
			"unpack": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Check(unpack(filepath.Join("..", "..", "testdata", args[0]), ts.MkAbs(".")))
			},
			"halt": func(ts *testscript.TestScript, _ bool, args []string) {
				if args[0] == "KILL" {
					_ = (*server(ts)).stop(syscall.SIGKILL)
					return
				}
				ts.Check((*server(ts)).stop(syscall.SIGTERM))
			},
			"http": func(ts *testscript.TestScript, _ bool, args []string) {
				var body string
				if len(args) > 3 {
					body = ts.ReadFile(args[3])
				}
				status, reply, err := (*server(ts)).call(args[1], args[2], body)
				ts.Check(err)
				fmt.Fprintf(ts.Stdout(), "%s", reply)
				if strconv.Itoa(status) != args[0] {
					ts.Fatalf("want status %s, got %d", args[0], status)
				}
			},
		},
	})
}

func unpack(archive, dir string) error {
	f, err := os.Open(archive)
	if err != nil {
		return err
	}
	defer f.Close()
	unzipped, err := gzip.NewReader(f)
	if err != nil {
		return err
	}
	for files := tar.NewReader(unzipped); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if path := filepath.Join(dir, header.Name); header.FileInfo().IsDir() {
			err = os.MkdirAll(path, 0o755)
		} else if content, readErr := io.ReadAll(files); readErr != nil {
			err = readErr
		} else {
			err = os.WriteFile(path, content, 0o644)
		}
		if err != nil {
			return err
		}
	}
}

// Timesplice makes many time-chunked databases read as one. docs/cli.md is the
// manual of its commands.
package main

import (
	"os"
	_ "time/tzdata" // --tz works where the system has no zone files

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
)

func main() {
	os.Exit(run(os.Args[1:], &console.Console{In: os.Stdin, Out: os.Stdout, Err: os.Stderr, Environ: os.Environ()}))
}

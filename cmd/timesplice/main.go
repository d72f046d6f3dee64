// Timesplice makes many time-chunked databases read as one. docs/cli.md is the
// manual of its commands.
package main

import (
	"os"
	_ "time/tzdata" // --tz works where the system has no zone files
)

func main() {
	os.Exit(run(os.Args[1:], &console{in: os.Stdin, out: os.Stdout, err: os.Stderr, environ: os.Environ()}))
}

// Package testenv finds what some tests need beyond Go. Where it is absent the
// test skips and says why, except under CI=true, where no test may skip.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Lack ends a test that can't run here.
func Lack(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("CI must provide %s", what)
	}
	tb.Skipf("needs %s", what)
}

// Data returns the path of a file of the public test data, which lies in
// shared/data beside the checkout.
func Data(tb testing.TB, name string) string {
	tb.Helper()
	// A test runs in its package's directory. With -trimpath, nothing else says where that is.
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		path := filepath.Join(filepath.Dir(dir), "shared", "data", name)
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	Lack(tb, "../shared/data/"+name)
	return ""
}

// Program returns the path of an installed program.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Lack(tb, "the program "+name)
	}
	return path
}

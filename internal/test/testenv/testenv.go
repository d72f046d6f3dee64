// Package testenv provides the programs, servers and data that some tests need. If one is
// missing, the test is skipped with the reason. With CI=true it fails instead.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Lack skips a test for want of something, or fails it in CI.
func Lack(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("CI must provide %s", what)
	}
	tb.Skipf("needs %s", what)
}

// Data returns the path of a file of the public test data, which is in
// shared/data next to the checkout.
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

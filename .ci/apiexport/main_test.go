package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
)

// writeModule writes a module with the public package a and the internal package x. The public
// package b uses a, and an internal package in the directory diskDir.
func writeModule(t *testing.T, public, internal, diskDir string) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, fstest.MapFS{
		"go.mod":             {Data: []byte("module example.com/m\ngo 1.26\n")},
		"a/a.go":             {Data: []byte("package a\n" + public)},
		"a/internal/x/x.go":  {Data: []byte("package x\n" + internal)},
		"b/b.go":             {Data: []byte("package b\nimport (\"example.com/m/a\"; \"example.com/m/" + diskDir + "\")\nfunc Use(a.Query, disk.Disk) {}")},
		diskDir + "/disk.go": {Data: []byte("package disk\ntype Disk interface{ Sync() }")},
	}); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestMovedTypesAreJudgedByTheirContents(t *testing.T) {
	const (
		types   = "type Query struct{ Limit int; Kind Kind }\nfunc (Query) Valid() bool { return true }\ntype Kind int\ntype Size int\n"
		rest    = "const First Kind = 1\nfunc Run(Query) Size { return 0 }\n"
		aliases = "import \"example.com/m/a/internal/x\"\ntype Query = x.Query\ntype Kind = x.Kind\ntype Size = x.Size\n" + rest
	)
	edit := strings.ReplaceAll
	released := writeModule(t, types+rest, "func Gone() {}", "internal/disk")
	for _, c := range []struct{ name, public, internal, want string }{
		{"only internal packages change", types + rest, "", ""},
		{"moved", aliases, types, ""},
		{"moved and renamed", edit(aliases, "x.Query", "x.Request"), edit(types, "Query", "Request"), ""},
		{"moved, with a new field", aliases, edit(types, "Limit int", "Limit, Offset int"), ""},
		{"a function is removed", types + edit(rest, "Run", "Do"), "", "Run: removed"},
		{"moved, without a field", aliases, edit(types, "Limit int;", ""), "Query.Limit: removed"},
		{"moved, with another field type", aliases, edit(types, "Limit int", "Limit int64"), "Query.Limit: changed"},
		{"moved, without a method", aliases, edit(types, "Valid", "valid"), "Query.Valid: removed"},
		{"moved, and not comparable", aliases, edit(types, "Limit int", "Limit int; seen []int"), "comparable"},
		{"moved, with another underlying type", aliases, edit(types, "Size int", "Size uint"), "Size: changed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			oldFile, newFile := filepath.Join(t.TempDir(), "old"), filepath.Join(t.TempDir(), "new")
			if err := export(released, oldFile, writeModule(t, c.public, c.internal, "internal/base/disk"), newFile); err != nil {
				t.Fatal(err)
			}
			got, err := exec.Command("go", "tool", "apidiff", "-m", "-incompatible", oldFile, newFile).Output()
			if err != nil || (len(got) == 0) != (c.want == "") || !strings.Contains(string(got), c.want) {
				t.Errorf("apidiff printed %q, %v; want %q", got, err, c.want)
			}
		})
	}
}

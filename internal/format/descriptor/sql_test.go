package descriptor

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestDatabase(t *testing.T) {
	for text, want := range map[string]string{
		"url: postgres://u:secret@h/db":                            "postgres://h/db?port=5432 u secret",
		"url: postgresql://h:1?user=u&password=secret":             "postgresql://h:1/ u secret",
		"url: postgres://u@/db?host=/s\nbasic_auth: {password: p}": "postgres:///db?host=%2Fs&port=5432 u p",
		"url: postgres://u:secret@/db":                             "must look like",
		"url: postgres://u:1/secret@h/db":                          "must look like",
		"url: http://u:secret@h":                                   "must look like postgres://",
		"url: postgres://h/db":                                     "names no user",
		"url: postgres://u@h/db\nheaders: {X: secret}":             "are for HTTP",
		"url: postgres://u@h/db\nsql: {time_unit: secret}":         "time_unit must be",
	} {
		if d, err := load(write(t, t.TempDir(), "a.shard.yaml", "kind: postgres\n"+text)); err != nil {
			if !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
				t.Errorf("%s: got %v, want %s", text, err, want)
			}
		} else if user, password, _ := d.Login(); d.Database()+" "+user+" "+password != want {
			t.Errorf("%s: got %s %s %s, want %s", text, d.Database(), user, password, want)
		}
	}
}

func TestTargetOfAMistypedKindIsAnError(t *testing.T) {
	for text, fails := range map[string]bool{head: false, "kind: sqlit": true, "kind: sqlit\nurl: file:///a.db": true} {
		if target, err := sqlite.Target(write(t, t.TempDir(), "a.shard.yaml", text)); target != "" || (err != nil) != fails {
			t.Errorf("%q: got %q, %v", text, target, err)
		}
	}
}

func TestSQLite(t *testing.T) {
	for text, want := range map[string]string{
		"":                             "a.db",
		"url: file:///x/b.db":          "/x/b.db",
		"path: ./raw/b":                "raw/b",
		"url: b.db\npath: c.db":        "not both",
		"url: postgres://u:secret@h/d": "must be the path of a file",
		"start: 2024-01-01":            "start",
		"sql: {epoch: secret}":         "epoch must be",
	} {
		if d, err := load(write(t, t.TempDir(), "a.shard.yaml", text+"\nkind: sqlite")); err != nil {
			if !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
				t.Errorf("%s: got %v, want %s", text, err, want)
			}
		} else if filepath.ToSlash(d.Path) != want {
			t.Errorf("%s: got %s, want %s", text, d.Path, want)
		}
	}
}

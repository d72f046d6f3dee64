package main

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
)

// idleRoot returns commands that are checked, and then do nothing.
func idleRoot() *cobra.Command {
	return newRoot(&console.Console{Out: io.Discard, Err: io.Discard}, func(command) error { return nil })
}

func manual(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "..", "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEveryCommandHasExamplesThatPassItsCheck(t *testing.T) {
	empty := filepath.Join(t.TempDir(), "empty.yaml")
	if err := os.WriteFile(empty, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	shellsPart := regexp.MustCompile(` (\||>|<|&&) .*`)
	root, word := idleRoot(), regexp.MustCompile(`'[^']*'|\S+`)
	for _, cmd := range append(root.Commands(), root) {
		if cmd.Example == "" {
			t.Errorf("%s has no example", cmd.Name())
		}
		for line := range strings.Lines(cmd.Example) {
			args := word.FindAllString(shellsPart.ReplaceAllString(line, ""), -1)
			for i := range args {
				args[i] = strings.Trim(args[i], "'")
			}
			if at := slices.Index(args, "--config"); at >= 0 {
				args[at+1] = empty
			}
			fresh := idleRoot()
			fresh.SetArgs(args[1:])
			if ran, err := fresh.ExecuteC(); err != nil || args[0] != "timesplice" || cmd != root && ran.Name() != cmd.Name() {
				t.Errorf("the example of %s, %s: %v", cmd.Name(), line, err)
			}
		}
	}
}

func TestTheManualHasEveryFlagAndSetting(t *testing.T) {
	cli := manual(t, "cli.md")
	for _, cmd := range idleRoot().Commands() {
		if !strings.Contains(cli, cmd.Name()) {
			t.Errorf("cli.md lacks the command %s", cmd.Name())
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			switch key := config.Key(f); {
			case key == config.FileKey:
			case key != "":
				if !strings.Contains(cli, "`"+key+"`") {
					t.Errorf("cli.md lacks the key %s", key)
				}
			case cmd.Name() == "serve" && f.Name != "demo":
				t.Errorf("serve --%s is no setting", f.Name)
			case !regexp.MustCompile(`--` + f.Name + `[^a-z-]`).MatchString(cli):
				t.Errorf("cli.md lacks %s --%s", cmd.Name(), f.Name)
			}
		})
	}
}

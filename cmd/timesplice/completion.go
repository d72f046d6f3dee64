package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/router"
)

// completionTimeout is how long a press of Tab may wait for a server.
const completionTimeout = 2 * time.Second

type completionCommand struct{ write func(io.Writer) error }

func (*completionCommand) define() *cobra.Command {
	return &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print the script that completes commands, flags and datasets in a shell",
		Long: "Print the script that completes commands, flags and datasets. This line loads it in each new shell:\n\n" +
			"  ~/.bashrc, with bash-completion  source <(timesplice completion bash)\n" +
			"  ~/.zshrc, after compinit         source <(timesplice completion zsh)\n" +
			"  ~/.config/fish/config.fish       timesplice completion fish | source\n" +
			"  PowerShell's $PROFILE            timesplice completion powershell | Out-String | Invoke-Expression",
		Example:   "  timesplice completion zsh > /usr/local/share/zsh/site-functions/_timesplice",
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
	}
}

func (p *completionCommand) check(cmd *cobra.Command, args []string) error {
	root := cmd.Root()
	p.write = map[string]func(io.Writer) error{
		"bash":       func(w io.Writer) error { return root.GenBashCompletionV2(w, true) },
		"zsh":        root.GenZshCompletion,
		"fish":       func(w io.Writer) error { return writeFishCompletion(w, root) },
		"powershell": root.GenPowerShellCompletionWithDesc,
	}[strings.Join(args, " ")]
	if p.write == nil {
		return errors.New("name a shell: bash, zsh, fish or powershell")
	}
	return nil
}

// writeFishCompletion patches cobra's script, which unquotes the words of the command line and
// then evaluates them: a Tab after --where 'cost>5' would overwrite a file named 5.
func writeFishCompletion(w io.Writer, root *cobra.Command) error {
	const (
		bare = "set -l args (commandline -opc)"
		// In fish 4 and later, -x expands variables, as the evaluation did.
		quoted = bare + "[1] (string escape -- (commandline -xpc 2>/dev/null; or commandline -opc))[2..-1]"
	)
	var script strings.Builder
	if err := root.GenFishCompletion(&script, true); err != nil {
		return err
	}
	_, err := io.WriteString(w, strings.Replace(script.String(), bare, quoted, 1))
	return err
}

func (p *completionCommand) run(_ context.Context, c *console.Console) error { return p.write(c.Out) }

// defineCompletions chooses each completion by the placeholder in the help text, such as FILE.
func defineCompletions(cmd *cobra.Command, c *console.Console) {
	completeDataset := cmd.ValidArgsFunction // set by target.define
	datasets := func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if configure(cmd, c) != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return completeDataset(cmd, args, typed)
	}
	words := func(words ...string) cobra.CompletionFunc {
		return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
	}
	files := cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)

	if cmd.ValidArgs == nil {
		places := strings.Fields(cmd.Use)[1:]
		cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			switch {
			case len(args) < len(places) && slices.Contains([]string{"DATASET", "[DATASET]", "OTHER"}, places[len(args)]):
				return datasets(cmd, args, typed)
			case strings.Contains(cmd.Use, "FILE..."):
				return files(cmd, args, typed)
			}
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		complete := cobra.NoFileCompletions
		one, isChoice := f.Value.(choice)
		switch placeholder, _ := pflag.UnquoteUsage(f); {
		case isChoice:
			complete = words(one.words...)
		case f.Name == "dataset":
			complete = datasets
		case f.Name == "date-order":
			complete = words("dmy", "mdy", "ymd")
		case f.Name == "time-unit":
			complete = words("s", "ms", "us", "100ns", "ns")
		case placeholder == "FILE":
			complete = files
		case placeholder == "DIR":
			complete = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
		}
		_ = cmd.RegisterFlagCompletionFunc(f.Name, complete) // the flag exists, and has none yet
	})
}

// completeDataset takes no lock and reports no error, since it runs while the user types.
func (t *target) completeDataset(cmd *cobra.Command, _ []string, typed string) (names []string, _ cobra.ShellCompDirective) {
	switch {
	case t.check(cmd) != nil:
	case t.remote != nil:
		defer t.remote.Close()
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		names = datasetsOf(ctx, t.remote)
	default:
		entries, _ := os.ReadDir(t.dir)
		for _, entry := range entries {
			if info, err := os.Stat(filepath.Join(t.dir, entry.Name())); err == nil && info.IsDir() {
				names = append(names, entry.Name())
			}
		}
	}
	mismatch := func(name string) bool { return !strings.HasPrefix(name, typed) || router.CheckName(name) != nil }
	return slices.DeleteFunc(names, mismatch), cobra.ShellCompDirectiveNoFileComp
}

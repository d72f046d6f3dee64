package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/router"
)

// The exit statuses.
const (
	exitOK     = 0
	exitFailed = 1
	exitUsage  = 2
)

// A command is set up by its flags and then does its work in two steps. What
// fails before the second, in cobra or in check, is a fault of usage.
type command interface {
	define() *cobra.Command
	check(cmd *cobra.Command, args []string) error
	run(ctx context.Context, c *console) error
}

func run(args []string, c *console) int {
	// The first signal asks for a clean end; a second one ends the process at once.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	// When `| head` closes the pipe, the data directory must still be closed.
	signal.Ignore(syscall.SIGPIPE)

	root := &cobra.Command{
		Use:           "timesplice",
		Short:         "Make many time-chunked databases read as one",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			fmt.Fprintln(c.err, cmd.UsageString())
			return errors.New("no command was given")
		},
	}
	began := false
	for _, sub := range []command{new(serveCommand), new(importCommand), new(queryCommand), new(joinCommand), new(shardsCommand), new(planCommand), sealCommand(), verifyCommand(), backupCommand(), new(rebalanceCommand), new(nodesCommand)} {
		cmd := sub.define()
		cmd.Flags().SortFlags = false
		cmd.PreRunE = sub.check
		cmd.RunE = func(*cobra.Command, []string) error {
			began = true
			return sub.run(ctx, c)
		}
		root.AddCommand(cmd)
	}
	root.SetArgs(args)
	root.SetOut(c.out)
	root.SetErr(c.err)

	cmd, err := root.ExecuteC()
	switch {
	case err == nil || readerLeft(err):
		return exitOK
	case !began:
		for line := range strings.Lines("timesplice: " + strings.TrimSpace(err.Error())) {
			c.say("%s", strings.TrimSpace(line))
		}
		c.say("See '%s --help'.", cmd.CommandPath())
		return exitUsage
	case ctx.Err() != nil:
		c.say("timesplice: interrupted")
	default:
		c.say("timesplice: %v", err)
	}
	return exitFailed
}

// readerLeft reports whether whoever read standard output has had enough.
func readerLeft(err error) bool {
	onFile, ok := errors.AsType[*fs.PathError](err)
	return ok && errors.Is(onFile, syscall.EPIPE)
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// oneDataset returns the only argument, which names a dataset.
func oneDataset(args []string) (string, error) {
	if len(args) != 1 {
		return "", fmt.Errorf("name one dataset, not %d", len(args))
	}
	return args[0], router.CheckName(args[0])
}

// checkPositive checks the number flags that were given.
func checkPositive(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if n, _ := cmd.Flags().GetInt(name); cmd.Flags().Changed(name) && n < 1 {
			return fmt.Errorf("--%s is at least 1, not %d", name, n)
		}
	}
	return nil
}

func checkChoice(flag, value string, choices ...string) error {
	if !slices.Contains(choices, value) {
		return fmt.Errorf("--%s is one of %s, not %q", flag, strings.Join(choices, ", "), value)
	}
	return nil
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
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

	var chosen command
	root := newRoot(c, func(sub command) error {
		chosen = sub
		return sub.run(ctx, c)
	})
	root.SetArgs(args)
	cmd, err := root.ExecuteC()
	switch {
	case err == nil || readerLeft(err):
		return exitOK
	case chosen == nil || isSlip(err):
		for line := range strings.Lines("timesplice: " + strings.TrimSpace(err.Error())) {
			c.say("%s", strings.TrimSpace(line))
		}
		c.say("See '%s --help'.", cmd.CommandPath())
		return exitUsage
	case ctx.Err() != nil:
		c.fail(errors.New("interrupted"))
	default:
		c.fail(err)
	}
	return exitFailed
}

// newRoot returns the tree of commands. The one that passes its check goes to start.
func newRoot(c *console, start func(command) error) *cobra.Command {
	root := &cobra.Command{
		Use:   "timesplice",
		Short: "Make many time-chunked databases read as one",
		Example: "  timesplice serve --demo\n" +
			"  timesplice import trips trips.csv --shards 12\n" +
			"  timesplice query trips --from 2024-03-01 --to 2024-04-01 --count",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			fmt.Fprintln(c.err, cmd.UsageString())
			return errors.New("no command was given")
		},
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}
	root.SetOut(c.out)
	root.SetErr(c.err)
	root.SetVersionTemplate(versionLine())
	root.SetFlagErrorFunc(suggestFlag)
	for _, sub := range []command{
		new(serveCommand), new(importCommand), new(queryCommand), new(joinCommand), new(shardsCommand), new(planCommand),
		sealCommand(), verifyCommand(), backupCommand(), new(rebalanceCommand), new(nodesCommand),
		versionCommand{}, new(completionCommand),
	} {
		cmd := sub.define()
		cmd.Flags().SortFlags = false
		cmd.PreRunE = func(cmd *cobra.Command, args []string) error {
			err := configure(cmd, c)
			if err == nil {
				err = sub.check(cmd, args)
			}
			return config.Trace(cmd.Flags(), err)
		}
		cmd.RunE = func(*cobra.Command, []string) error { return start(sub) }
		defineCompletions(cmd, c)
		root.AddCommand(cmd)
	}
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Example = "  timesplice help import"
	help.Args = func(_ *cobra.Command, args []string) error {
		_, _, err := root.Find(args)
		return err
	}
	return root
}

// isSlip reports whether the server has refused a condition, which only the records
// could show to be wrong usage.
func isSlip(err error) bool {
	refusal, ok := errors.AsType[*client.StatusError](err)
	return ok && refusal.Parameter != ""
}

// readerLeft reports whether whoever read standard output has had enough, and nothing else failed.
func readerLeft(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !readerLeft(err) })
	}
	onFile, ok := errors.AsType[*fs.PathError](err)
	return ok && errors.Is(onFile, syscall.EPIPE)
}

// oneDataset returns the only argument, which names a dataset.
func oneDataset(args []string) (string, error) {
	if len(args) != 1 {
		return "", fmt.Errorf("name one dataset, not %d", len(args))
	}
	return args[0], router.CheckName(args[0])
}

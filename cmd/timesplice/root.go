package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
)

// The exit statuses.
const (
	exitOK     = 0
	exitFailed = 1
	exitUsage  = 2
)

// A command defines its flags, checks them and then runs. An error from cobra or from
// check is a usage error.
type command interface {
	define() *cobra.Command
	check(cmd *cobra.Command, args []string) error
	run(ctx context.Context, c *console.Console) error
}

func run(args []string, c *console.Console) int {
	// The first signal cancels the command, and a second one ends the process at once.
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
	case err == nil || isClosedPipe(err):
		return exitOK
	case chosen == nil || isBadParameter(err):
		for line := range strings.Lines("timesplice: " + strings.TrimSpace(err.Error())) {
			c.Say("%s", strings.TrimSpace(line))
		}
		c.Say("See '%s --help'.", cmd.CommandPath())
		return exitUsage
	case ctx.Err() != nil:
		c.Fail(errors.New("interrupted"))
	default:
		c.Fail(err)
	}
	return exitFailed
}

// newRoot returns the tree of commands. The chosen command is passed to start once its check succeeds.
func newRoot(c *console.Console, start func(command) error) *cobra.Command {
	root := &cobra.Command{
		Use:   "timesplice",
		Short: "Make many time-chunked databases read as one",
		Example: "  timesplice serve --demo\n" +
			"  timesplice import trips trips.csv --shards 12\n" +
			"  timesplice sql 'SELECT month(start), count(*) FROM trips GROUP BY 1'\n" +
			"  timesplice query trips --from 2024-03-01 --to 2024-04-01 --count",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			fmt.Fprintln(c.Err, cmd.UsageString())
			return errors.New("no command was given")
		},
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}
	root.SetOut(c.Out)
	root.SetErr(c.Err)
	root.SetVersionTemplate(versionLine())
	root.SetFlagErrorFunc(suggestFlag)
	for _, sub := range []command{
		new(serveCommand), new(importCommand), new(sqlCommand), new(queryCommand), new(joinCommand), new(shardsCommand), new(planCommand),
		sealCommand(), verifyCommand(), backupCommand(), new(archiveCommand), new(rebalanceCommand), new(nodesCommand),
		versionCommand{}, new(completionCommand),
	} {
		cmd := sub.define()
		cmd.Flags().SortFlags = false
		cmd.PreRunE = func(cmd *cobra.Command, args []string) error {
			err := configure(cmd, c)
			if err == nil {
				err = sub.check(cmd, args)
			}
			return config.AddOrigins(cmd.Flags(), err)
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

// isBadParameter reports whether the server has refused a parameter. That is a usage error
// too, although only the data could reveal it.
func isBadParameter(err error) bool {
	status, ok := errors.AsType[*client.StatusError](err)
	return ok && status.Parameter != ""
}

// isClosedPipe reports whether the only failure is that the reader of standard output has closed it.
func isClosedPipe(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !isClosedPipe(err) })
	}
	pathErr, ok := errors.AsType[*fs.PathError](err)
	return ok && errors.Is(pathErr, syscall.EPIPE)
}

// release is set by the linker, in .ci/release.
var release string

// version returns the name of the release, or else the version that Go derived from the commit.
func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func versionLine() string {
	return fmt.Sprintf("timesplice version %s %s %s/%s\n", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

type versionCommand struct{}

func (versionCommand) define() *cobra.Command {
	return &cobra.Command{Use: "version", Short: "Print the version", Example: "  timesplice version", Args: cobra.NoArgs}
}

func (versionCommand) check(*cobra.Command, []string) error { return nil }

func (versionCommand) run(_ context.Context, c *console.Console) error {
	_, err := io.WriteString(c.Out, versionLine())
	return err
}

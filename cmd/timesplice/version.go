package main

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
)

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

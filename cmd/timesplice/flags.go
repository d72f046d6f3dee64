package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/splitplan"
)

func defineConfig(cmd *cobra.Command) {
	cmd.Flags().Var(new(config.Path), config.FileKey, "read settings from the YAML `FILE`; TIMESPLICE_* variables and flags override it")
	config.Declare(cmd.Flags(), config.FileKey)
}

// configure takes the settings that aren't on the command line from variables and from --config.
func configure(cmd *cobra.Command, c *console.Console) (err error) {
	var all []*pflag.FlagSet
	for _, other := range cmd.Root().Commands() {
		all = append(all, other.Flags())
	}
	c.UnknownVariables, err = config.Apply(cmd.Flags(), all, c.Environ)
	return err
}

// choice is the value of a flag that takes one of a few words.
type choice struct {
	word  *string
	words []string
}

// defineChoice defines such a flag, and appends the words to its usage.
func defineChoice(cmd *cobra.Command, word *string, name, usage string, words ...string) {
	cmd.Flags().Var(choice{word, words}, name, usage+": "+english.WordSeries(words, "or"))
}

// defineFormat defines --format. The first format is the default.
func defineFormat(cmd *cobra.Command, format *string, formats ...string) {
	*format = formats[0]
	defineChoice(cmd, format, "format", "the output `FORMAT`", formats...)
}

func (c choice) Set(text string) error {
	if !slices.Contains(c.words, text) {
		return errors.New("it must be " + english.WordSeries(c.words, "or"))
	}
	*c.word = text
	return nil
}

func (c choice) String() string { return *c.word }
func (c choice) Type() string   { return "choice" }

// checkPositive checks that those of the named flags that were given are at least 1.
func checkPositive(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if n, _ := cmd.Flags().GetInt(name); cmd.Flags().Changed(name) && n < 1 {
			return fmt.Errorf("--%s must be at least 1, not %d", name, n)
		}
	}
	return nil
}

// suggestFlag adds to the error for an unknown flag the one that was probably meant.
func suggestFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	if letters, _, hasValue := strings.Cut(unknown.GetSpecifiedShortnames(), "="); hasValue { // pflag would quote the value, which may be a secret
		return fmt.Errorf("unknown flag -%s: a flag with a long name begins with two dashes", letters)
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if !f.Hidden {
			names = append(names, f.Name)
		}
	})
	if name := suggest.Nearest(unknown.GetSpecifiedName(), names); name != "" {
		return fmt.Errorf("%w: did you mean --%s?", err, name)
	}
	return err
}

func defineGoal(cmd *cobra.Command, goal *splitplan.Goal) {
	cmd.Flags().IntVar(&goal.Shards, "shards", 0, "cut into at most `K` shards, as even as can be")
	cmd.Flags().IntVar(&goal.MaxRecords, "max-records", 0, "cut into the fewest shards of at most `N` records")
}

// defineBytesAndAlign defines the flags that plan and rebalance have beyond those of [defineGoal].
func defineBytesAndAlign(cmd *cobra.Command, maxBytes *config.Size, align *string) {
	cmd.Flags().Var(maxBytes, "max-bytes", "cut into the fewest shards of at most `SIZE`")
	defineChoice(cmd, align, "align", "cut only where a `UNIT` begins in --tz", "hour", "day", "week", "month")
}

// checkGoal checks --shards, and the flag that limits a shard's records instead.
func checkGoal(cmd *cobra.Command, shards int, recordsFlag string) error {
	switch {
	case cmd.Flags().Changed("shards") && cmd.Flags().Changed(recordsFlag):
		return fmt.Errorf("give --shards or --%s, not both", recordsFlag)
	case shards > wire.MaxBuckets:
		return fmt.Errorf("--shards must be at most %d, not %d", wire.MaxBuckets, shards)
	}
	return checkPositive(cmd, "shards", recordsFlag)
}

func defineData(cmd *cobra.Command, dir *string, usage string) {
	*dir = defaultData
	cmd.Flags().Var((*config.Path)(dir), "data", usage)
	config.Declare(cmd.Flags(), "data")
}

func defineMemory(cmd *cobra.Command, m *memory.Limit, usage string) {
	*m = router.DefaultMemory
	cmd.Flags().Var(m, "memory", usage)
	config.Declare(cmd.Flags(), "memory")
}

// explicitMemory returns --memory if it was given. The default limit refuses no file.
func explicitMemory(cmd *cobra.Command, m memory.Limit) memory.Limit {
	if cmd.Flags().Changed("memory") {
		return m
	}
	return 0
}

// oneDataset returns the only argument, which names a dataset.
func oneDataset(args []string) (string, error) {
	if len(args) != 1 {
		return "", fmt.Errorf("name one dataset, not %d", len(args))
	}
	return args[0], router.CheckName(args[0])
}

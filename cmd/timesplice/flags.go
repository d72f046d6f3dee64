package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/internal/base/suggest"
)

func defineConfig(cmd *cobra.Command) {
	cmd.Flags().Var(new(config.Path), config.FileKey, "read settings from the YAML `FILE`; TIMESPLICE_* variables and flags override it")
	config.Declare(cmd.Flags(), config.FileKey)
}

// configure fills in the settings that the command line left alone.
func configure(cmd *cobra.Command, c *console) (err error) {
	var all []*pflag.FlagSet
	for _, other := range cmd.Root().Commands() {
		all = append(all, other.Flags())
	}
	c.strangers, err = config.Apply(cmd.Flags(), all, c.environ)
	return err
}

// choice is the value of a flag that takes one of a few words.
type choice struct {
	word  *string
	words []string
}

// defineChoice adds the words to the usage.
func defineChoice(cmd *cobra.Command, word *string, name, usage string, words ...string) {
	cmd.Flags().Var(choice{word, words}, name, usage+": "+english.WordSeries(words, "or"))
}

// defineFormat defines --format, whose default is the first.
func defineFormat(cmd *cobra.Command, format *string, formats ...string) {
	*format = formats[0]
	defineChoice(cmd, format, "format", "the output `FORMAT`", formats...)
}

func (c choice) Set(text string) error {
	if !slices.Contains(c.words, text) {
		return errors.New("it is " + english.WordSeries(c.words, "or"))
	}
	*c.word = text
	return nil
}

func (c choice) String() string { return *c.word }
func (c choice) Type() string   { return "choice" }

// checkPositive checks the number flags that were given.
func checkPositive(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if n, _ := cmd.Flags().GetInt(name); cmd.Flags().Changed(name) && n < 1 {
			return fmt.Errorf("--%s is at least 1, not %d", name, n)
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

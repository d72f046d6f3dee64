package main

import (
	"fmt"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
)

// logging is the flags of serve that shape its log.
type logging struct {
	level, format string
	slowQuery     time.Duration
}

func (l *logging) define(cmd *cobra.Command) {
	l.level, l.format = "info", "text"
	defineChoice(cmd, &l.level, "log-level", "log from `LEVEL` up, where debug has every request", "debug", "info", "warn", "error")
	defineChoice(cmd, &l.format, "log-format", "the `FORMAT` of the log", "text", "json")
	cmd.Flags().DurationVar(&l.slowQuery, "slow-query", 0, "log each read that takes `DURATION` or longer (default none)")
	config.Declare(cmd.Flags(), "log_level", "log_format", "slow_query")
}

func (l *logging) check() error {
	if l.slowQuery < 0 {
		return fmt.Errorf("--slow-query is a length of time such as 500ms, or 0 for none, not %s", l.slowQuery)
	}
	return nil
}

// start returns the log. If that is JSON, the console's own messages join it.
func (l *logging) start(c *console) hclog.Logger {
	level := hclog.LevelFromString(l.level)
	logger := c.logger(level)
	if l.format == "json" {
		logger = hclog.New(&hclog.LoggerOptions{Name: "timesplice", Level: level, Output: logLines{c.err}, JSONFormat: true, JSONEscapeDisabled: true})
		c.log = logger
	}
	if len(c.strangers) > 0 {
		logger.Warn("these variables aren't settings, and are ignored", "names", c.strangers)
	}
	return logger
}

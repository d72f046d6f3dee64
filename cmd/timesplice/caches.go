package main

import (
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/router"
)

// caches is the flags of serve that size its caches.
type caches struct {
	memory    memory
	noResults bool
}

func (c *caches) define(cmd *cobra.Command) {
	c.memory = router.DefaultCacheMemory
	cmd.Flags().Var(&c.memory, "cache-memory", "keep all caches together within `SIZE`")
	cmd.Flags().BoolVar(&c.noResults, "no-result-cache", false, "evaluate every read afresh")
	config.Declare(cmd.Flags(), "cache_memory", "no_result_cache")
}

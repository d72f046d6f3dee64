package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
)

type nodesCommand struct {
	target         target
	remove, format string
	withCopies     bool
}

func (n *nodesCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "nodes",
		Short:   "List the nodes of a cluster, or remove one that is down",
		Example: "  timesplice nodes --server http://10.0.0.1:7480\n  timesplice nodes --remove 3f9c0a17b2de",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&n.remove, "remove", "", "give up the node with this `ID` for good, and all of its time that has no current copy")
	cmd.Flags().BoolVar(&n.withCopies, "with-copies", false, "with --remove: give up the copies of its shards too")
	defineFormat(cmd, &n.format, "table", "json")
	n.target.define(cmd)
	return cmd
}

func (n *nodesCommand) check(cmd *cobra.Command, _ []string) error {
	if n.remove == "" && (n.withCopies || cmd.Flags().Changed("remove")) {
		return errors.New("name a node with --remove ID")
	}
	return n.target.check(cmd)
}

func (n *nodesCommand) run(ctx context.Context, c *console) error {
	return n.target.use(ctx, c, func(conn connection) error {
		if n.remove != "" {
			removal, err := conn.RemoveNode(ctx, n.remove, n.withCopies)
			if err != nil {
				return err
			}
			return n.printRemoval(c, removal)
		}
		status, err := conn.Nodes(ctx)
		if err != nil {
			return err
		}
		if status.Fault != "" {
			c.notice("this is what was last known: " + status.Fault)
		}
		if n.format == "json" {
			return render.IndentedJSON(c.out, status)
		}
		rows := [][]string{{"id", "url", "state", "shards", "lacking", "copies"}}
		for _, node := range status.Nodes {
			rows = append(rows, []string{node.ID, node.URL, node.State, strconv.Itoa(node.Shards), strconv.Itoa(node.Lacking), strconv.Itoa(node.Copies)})
		}
		return render.Rows(c.out, rows)
	})
}

func (n *nodesCommand) printRemoval(c *console, removal wire.Removal) error {
	c.say("removed node %s: %s lost, and %d read from copies", n.remove, amount(len(removal.Lost), "shard"), removal.Kept)
	if n.format == "json" {
		return render.IndentedJSON(c.out, removal)
	}
	if len(removal.Lost) == 0 {
		return nil
	}
	rows := [][]string{{"node", "dataset", "lost shard", "range"}}
	for _, lost := range removal.Lost {
		rows = append(rows, []string{lost.Node, lost.Dataset, lost.Name, lost.Range.String()})
	}
	return render.Rows(c.out, rows)
}

package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/render"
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
	cmd.Flags().StringVar(&n.remove, "remove", "", "permanently remove the node with this `ID`; its data is lost, except shards with an up-to-date copy on another node")
	cmd.Flags().BoolVar(&n.withCopies, "with-copies", false, "with --remove, also delete the copies of its shards")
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

func (n *nodesCommand) run(ctx context.Context, c *console.Console) error {
	return n.target.use(ctx, c, func(conn connection) error {
		if n.remove != "" {
			return n.removeNode(ctx, c, conn)
		}
		status, err := conn.Nodes(ctx)
		if err != nil {
			return err
		}
		if status.Fault != "" {
			c.Notice("this list may be out of date: " + status.Fault)
		}
		if n.format == "json" {
			return render.IndentedJSON(c.Out, status)
		}
		rows := [][]string{{"id", "url", "state", "shards", "lacking", "copies"}}
		for _, node := range status.Nodes {
			rows = append(rows, []string{node.ID, node.URL, node.State, strconv.Itoa(node.Shards), strconv.Itoa(node.Lacking), strconv.Itoa(node.Copies)})
		}
		return render.Rows(c.Out, rows)
	})
}

func (n *nodesCommand) removeNode(ctx context.Context, c *console.Console, conn connection) error {
	removal, err := conn.RemoveNode(ctx, n.remove, n.withCopies)
	if err != nil {
		return err
	}
	c.Say("removed node %s: %s lost, and %d read from copies", n.remove, render.Amount(len(removal.Lost), "shard"), removal.Kept)
	if n.format == "json" {
		return render.IndentedJSON(c.Out, removal)
	}
	if len(removal.Lost) == 0 {
		return nil
	}
	rows := [][]string{{"node", "dataset", "lost shard", "range"}}
	for _, lost := range removal.Lost {
		rows = append(rows, []string{lost.Node, lost.Dataset, lost.Name, lost.Range.String()})
	}
	return render.Rows(c.Out, rows)
}

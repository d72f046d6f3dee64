package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/input"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/statement"
)

type sqlCommand struct {
	target target
	output
	script string // empty without the argument
}

func (s *sqlCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sql [QUERY]",
		Short: "Answer SQL, with each dataset of records as a table",
		Long: "Answer statements in MySQL's dialect. Each dataset of records is a table, with the columns id, start, end and its fields.\n" +
			"Without QUERY, read the statements from standard input, or from a prompt on a terminal.",
		Example: "  timesplice sql 'SELECT year(start), count(*), sum(fare) FROM trips GROUP BY 1'\n" +
			"  timesplice sql 'SELECT * FROM trips WHERE member' --format parquet > members.parquet\n" +
			"  timesplice sql --server http://127.0.0.1:7480 < report.sql",
	}
	s.output.define(cmd)
	defineMemory(cmd, &s.target.memory, "let a statement take up to `SIZE` of memory, if that is above the default and no server has the data open")
	s.target.define(cmd)
	return cmd
}

func (s *sqlCommand) check(cmd *cobra.Command, args []string) error {
	if len(args) > 1 {
		return fmt.Errorf("the query must be one argument, not %d: put it in quotes", len(args))
	}
	if len(args) == 1 {
		s.script = args[0]
		if statements, _ := statement.Split(s.script); len(statements) == 0 {
			return errors.New("the query is empty")
		}
	}
	return errors.Join(s.output.check(), s.target.check(cmd))
}

func (s *sqlCommand) run(ctx context.Context, c *console.Console) error {
	if err := s.checkTerminal(c); err != nil {
		return err
	}
	if s.script == "" && console.IsTerminal(c.In) {
		if s.format == "parquet" {
			return errors.New("a Parquet file holds one result: give its query as an argument")
		}
		// The data directory is opened for each statement, so that an idle prompt doesn't lock it.
		return statement.Prompt(ctx, c, func(ctx context.Context, text string) error {
			return s.target.use(ctx, c, func(conn connection) error { return s.answer(ctx, c, conn, text) })
		})
	}
	statements, err := s.readScript(ctx, c)
	if err != nil {
		return err
	}
	if s.format == "parquet" && len(statements) != 1 {
		return fmt.Errorf("a Parquet file holds the result of one statement, not of %d", len(statements))
	}
	return s.target.use(ctx, c, func(conn connection) error {
		for i, one := range statements {
			if i > 0 && s.format == "table" {
				fmt.Fprintln(c.Out)
			}
			// The engine counts positions from the beginning of the statement.
			if err := s.answer(ctx, c, conn, one.Text); err != nil && (len(statements) > 1 || one.Line > 1) {
				return fmt.Errorf("statement %d, which begins on line %d: %w", i+1, one.Line, err)
			} else if err != nil {
				return err
			}
		}
		return nil
	})
}

// readScript reads all of standard input before the data is opened, since the command that writes
// the script may need the data too.
func (s *sqlCommand) readScript(ctx context.Context, c *console.Console) ([]statement.Statement, error) {
	if s.script == "" {
		stdin, err := input.Open(ctx, input.Stdin, c.In)
		if err != nil {
			return nil, err
		}
		defer stdin.Close()
		text, err := io.ReadAll(stdin)
		if err != nil {
			return nil, err
		}
		s.script = strings.TrimPrefix(string(text), "\ufeff") // as editors on Windows begin a file
	}
	statements, _ := statement.Split(s.script)
	return statements, nil
}

func (s *sqlCommand) answer(ctx context.Context, c *console.Console, conn connection, text string) error {
	params := url.Values{"format": {s.format}}
	if s.format == "table" {
		params.Set("format", "json") // which, unlike CSV, tells a null from an empty text
	} else if s.raw {
		params.Set("raw", "true")
	}
	stream, err := conn.SQL(ctx, text, params)
	if err != nil {
		return err
	}
	return s.printStream(c, stream, c.PrintResult)
}

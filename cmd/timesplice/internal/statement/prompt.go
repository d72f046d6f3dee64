package statement

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/input"
)

// maxLineRunes is the length at which package term stops adding to a line, without an error.
const maxLineRunes = 4096

// Prompt reads statements from the terminal c.In and passes each to run, until the user quits or
// ctx ends. Ctrl-C cancels the statement that is being typed or run, and no longer reaches ctx.
func Prompt(ctx context.Context, c *console.Console, run func(context.Context, string) error) error {
	signal.Reset(os.Interrupt)
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // or one between two statements would end the process
	stdin, err := input.Open(ctx, input.Stdin, c.In)
	if err != nil {
		return err
	}
	defer stdin.Close()
	p := &prompt{console: c, fd: int(c.In.(*os.File).Fd()), keys: bufio.NewReader(stdin)}
	p.editor = term.NewTerminal(p, "")
	c.Say("End a statement with a semicolon. SHOW TABLES; lists the datasets. Ctrl-C cancels, and Ctrl-D quits.")
	for {
		statements, err := p.read()
		if errors.Is(err, io.EOF) {
			c.Say("")
			return nil
		} else if err != nil {
			return err
		}
		running, stop := signal.NotifyContext(ctx, os.Interrupt)
		for i := 0; i < len(statements) && err == nil; i++ {
			err = run(running, statements[i].Text)
		}
		if err != nil && running.Err() != nil {
			err = errors.New("interrupted")
		}
		if stop(); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			c.Fail(err)
		}
	}
}

// prompt edits lines. It is also the editor's connection to the terminal.
type prompt struct {
	console   *console.Console
	fd        int
	editor    *term.Terminal
	keys      *bufio.Reader
	pending   string // keys that stand for the last one that was pressed
	cancelled bool   // by Ctrl-C
}

// read returns the next complete statements, or io.EOF if the user quits.
func (p *prompt) read() (_ []Statement, err error) {
	cooked, err := term.MakeRaw(p.fd)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, term.Restore(p.fd, cooked)) }()
	for script := ""; ; {
		if p.editor.SetPrompt("timesplice> "); script != "" {
			p.editor.SetPrompt("         -> ")
		}
		if width, height, err := term.GetSize(p.fd); err == nil && width > 0 {
			_ = p.editor.SetSize(width, height) // a failed write doesn't keep the user from typing
		}
		line, err := p.editor.ReadLine()
		if err != nil && !errors.Is(err, term.ErrPasteIndicator) {
			return nil, err
		}
		word := strings.ToLower(strings.Trim(line, " ;"))
		switch {
		case p.cancelled:
			script, p.cancelled = "", false
			continue
		case utf8.RuneCountInString(line) >= maxLineRunes:
			return nil, errors.New("the line is too long for the prompt: give the statement as an argument, or in a file on standard input")
		case script == "" && slices.Contains([]string{"exit", "quit", `\q`}, word):
			return nil, io.EOF
		}
		script += line + "\n"
		statements, open := Split(script)
		if !open {
			return statements, nil
		}
	}
}

// Read gives the editor one key at a time. The editor would take Ctrl-C for the end of its input,
// and would drop a pasted tab, which joins two words.
func (p *prompt) Read(buf []byte) (int, error) {
	const ctrlC, clearLine = 3, "\x05\x15\r" // Ctrl-E, Ctrl-U and Enter
	if p.pending == "" {
		switch key, err := p.keys.ReadByte(); {
		case err != nil:
			return 0, err
		case key == ctrlC:
			p.pending, p.cancelled = clearLine, true
		case key == '\t':
			p.pending = " "
		default:
			p.pending = string([]byte{key})
		}
	}
	n := copy(buf, p.pending)
	p.pending = p.pending[n:]
	return n, nil
}

func (p *prompt) Write(text []byte) (int, error) { return p.console.Err.Write(text) }

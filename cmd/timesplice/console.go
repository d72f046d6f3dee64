package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/timesplice/timesplice/internal/app/render"
)

// console is a command's surroundings. Data goes to out, and all else to err.
type console struct {
	in       io.Reader
	out, err io.Writer
	environ  []string

	strangers []string     // the TIMESPLICE_* variables that mean nothing
	log       hclog.Logger // if set, err is read by a program, and takes nothing but this
}

// say prints a line for the user. It may quote files and servers, so it is escaped.
func (c *console) say(format string, args ...any) {
	fmt.Fprintln(c.err, render.Printable(fmt.Sprintf(format, args...)))
}

func (c *console) notice(texts ...string) {
	for _, text := range texts {
		if c.log != nil {
			c.log.Warn(text)
		} else {
			c.say("notice: %s", text)
		}
	}
}

// fail says why the command has failed.
func (c *console) fail(err error) {
	if c.log != nil {
		c.log.Error("failed", "error", err)
	} else {
		c.say("timesplice: %v", err)
	}
}

func (c *console) logger(level hclog.Level) hclog.Logger {
	return hclog.New(&hclog.LoggerOptions{Name: "timesplice", Level: level, Output: logLines{c.err}})
}

// logLines puts each entry of the log on one line. The logger hands over whole
// entries, with their messages unescaped and some values spread over several lines.
type logLines struct{ out io.Writer }

func (l logLines) Write(entry []byte) (int, error) {
	// JSON has escaped all else that Printable would spell in a way that JSON lacks.
	line := strings.ReplaceAll(strings.TrimRight(string(entry), " \n"), "\x7f", `\u007f`)
	_, err := fmt.Fprintln(l.out, render.Printable(line))
	return len(entry), err
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// amount returns text such as "1,200 records".
func amount[N int | int64](n N, thing string) string { return render.Amount(n, thing) }

// progress is a bar that appears on a terminal once a step has proved to be long.
// It has one user at a time.
type progress struct {
	out   io.Writer // nil if there is no terminal
	step  string
	bytes bool
	due   time.Time
	bar   *progressbar.ProgressBar
}

func (c *console) progress(step string, bytes bool) *progress {
	p := &progress{step: step, bytes: bytes, due: time.Now().Add(500 * time.Millisecond)}
	if isTerminal(c.err) {
		p.out = c.err
	}
	return p
}

// set reports how far the step is. A total of -1 is unknown.
func (p *progress) set(done, total int64) {
	if p.out == nil {
		return
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p),
			progressbar.OptionSetDescription(p.step),
			progressbar.OptionShowBytes(p.bytes),
			progressbar.OptionShowCount(),
			progressbar.OptionSetWidth(20),
			progressbar.OptionSetSpinnerChangeInterval(0),
			progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(done) // a bar that can't be drawn is no reason to stop
}

// Write hides the bar until it is due. It runs from the start, to get its rate right.
func (p *progress) Write(drawing []byte) (int, error) {
	if time.Now().Before(p.due) {
		return len(drawing), nil
	}
	return p.out.Write(drawing)
}

// clear frees the line for a message. The next set draws the bar again.
func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}

package console

import (
	"io"
	"time"

	"github.com/schollz/progressbar/v3"
)

// Progress is a bar that appears on a terminal once a step has taken half a second.
// It isn't safe for concurrent use.
type Progress struct {
	out   io.Writer // nil if there is no terminal
	step  string
	bytes bool
	due   time.Time
	bar   *progressbar.ProgressBar
}

// Progress returns a bar with the step as its label, which counts bytes or else items.
func (c *Console) Progress(step string, bytes bool) *Progress {
	p := &Progress{step: step, bytes: bytes, due: time.Now().Add(500 * time.Millisecond)}
	if IsTerminal(c.Err) {
		p.out = c.Err
	}
	return p
}

// Set reports how far the step is. A total of -1 is unknown.
func (p *Progress) Set(done, total int64) {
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
	_ = p.bar.Set64(done) // a failure to draw must not fail the command
}

// Write discards the bar's output until it is due. The bar runs from the start so that its rate is right.
func (p *Progress) Write(drawing []byte) (int, error) {
	if time.Now().Before(p.due) {
		return len(drawing), nil
	}
	return p.out.Write(drawing)
}

// Clear erases the bar to make room for a message. The next Set draws it again.
func (p *Progress) Clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}

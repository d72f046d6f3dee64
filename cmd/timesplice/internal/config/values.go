package config

import (
	"errors"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/timesplice/timesplice/internal/base/bytesize"
)

// Path names a file or a directory. In the configuration file, a relative path starts from
// that file's directory.
type Path string

// Set implements [pflag.Value].
func (p *Path) Set(text string) error {
	if strings.Contains(text, "-----BEGIN") { // the error from opening it would quote a private key
		return errors.New("the name of a file belongs here, not its content")
	}
	*p = Path(resolve("", text))
	return nil
}

func (p *Path) String() string { return string(*p) }

// Type implements [pflag.Value].
func (p *Path) Type() string { return "string" }

// Count is a positive whole number.
type Count int

// Set implements [pflag.Value].
func (c *Count) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		return errors.New("a whole number of at least 1 belongs here")
	}
	*c = Count(n)
	return nil
}

func (c *Count) String() string { return strconv.Itoa(int(*c)) }

// Type implements [pflag.Value].
func (c *Count) Type() string { return "count" }

// Size is a positive number of bytes.
type Size int64

// Set implements [pflag.Value].
func (s *Size) Set(text string) error {
	n, err := bytesize.Parse(text, 1)
	*s = Size(n)
	return err
}

func (s *Size) String() string {
	if *s == 0 {
		return "0" // the help text omits a default of "0"
	}
	return humanize.IBytes(uint64(*s))
}

// Type implements [pflag.Value].
func (s *Size) Type() string { return "size" }

//go:build gms_pure_go

package dialect

import (
	"fmt"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// refusal is the panic of [Refuse]. It ends the binding of a call from any depth, as the engine's own errors do.
type refusal struct{ error }

// Refuse ends the work on a statement, up to the nearest [Catch], with an error for the user.
func Refuse(format string, args ...any) { panic(refusal{invalid(format, args...)}) }

func invalid(format string, args ...any) error {
	return classed.Errorf(classed.ErrInvalid, format, args...)
}

// Catch must be deferred by each exported function under which [Refuse] may be called.
func Catch(err *error) {
	if p := recover(); p != nil {
		r, ok := p.(refusal)
		if !ok {
			panic(p)
		}
		*err = r.error
	}
}

// rangeError is the error of a number that doesn't fit its type. It doesn't say yet which expression gave the number.
type rangeError struct{ error }

func (e rangeError) Unwrap() error { return e.error }

func (e rangeError) in(expression string) error {
	return fmt.Errorf("in %.200s, %w", expression, e.error)
}

var (
	errOverflow = rangeError{invalid("an integer is out of the range of BIGINT: CAST it AS DECIMAL(65) or AS DOUBLE")}
	errDigits   = rangeError{invalid("a decimal has more than %d digits before the point: CAST it AS DOUBLE", maxDigits)}
	errInfinite = rangeError{invalid("a number is infinite, or too large for DOUBLE: to leave out a field's infinities, test that it is BETWEEN -1e308 AND 1e308")}
)

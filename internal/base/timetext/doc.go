// Package timetext parses times and durations in the many forms that files use.
//
// A single value is often ambiguous: 01/02/2024 has two readings, 1700000000 lacks a unit, and
// 02:30 occurs twice on the night that clocks go back. So [Classify] only says what a value looks
// like, and values are read by a [Column], which resolves each ambiguity once for all of them.
// Libraries such as dateparse decide value by value, and so can read one column in two ways.
//
// Parsing a valid time in a common form allocates nothing.
package timetext

// Package timetext reads times and durations as files spell them.
//
// One value often doesn't say enough: 01/02/2024 has two readings, 1700000000
// lacks a unit, and 02:30 comes twice on the night that clocks go back. So
// [Classify] only says what a value looks like, and values are read by a
// [Column], which settles such questions once for all of them.
//
// Nothing here allocates for a value that is in order.
package timetext

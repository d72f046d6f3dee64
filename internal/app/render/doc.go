// Package render writes records as JSON, as CSV and as tables, and plans as tables,
// charts and SQL, for the HTTP API and the command line alike.
//
// The encoders append to a buffer that the caller reuses, so a stream of any
// length allocates nothing per record. A record's text is never executed: no CSV cell
// starts a spreadsheet formula unless the raw form is asked for, and no table cell
// sends a control character to a terminal.
package render

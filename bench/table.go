package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
)

// table is the result of a SQL statement, with cells of the types that the system's client gives.
type table [][]any

// querier is a system that answers SQL.
type querier interface {
	query(ctx context.Context, text string) (table, error)
}

// asking returns a round of one step, which runs the statement on db and must get want.
func asking(db querier, text string, want table) []step {
	return []step{{ask: func(ctx context.Context) (reply, error) {
		got, err := db.query(ctx, text)
		return tableReply{text, got, want}, err
	}}}
}

// tableReply is compared cell by cell and not by a hash, because systems round averages and variances differently.
type tableReply struct {
	statement string
	got, want table
}

func (r tableReply) digest() (int64, error) {
	if len(r.got) != len(r.want) {
		return 0, fmt.Errorf("wrong answer for %s: got %d rows, want %d", r.statement, len(r.got), len(r.want))
	}
	for i, row := range r.got {
		if !slices.EqualFunc(row, r.want[i], sameCell) {
			return 0, fmt.Errorf("wrong answer for %s: got the row %v, want %v", r.statement, row, r.want[i])
		}
	}
	return 0, nil
}

// sameCell allows numbers to differ by a millionth, the precision of an average of cents.
func sameCell(a, b any) bool {
	return math.Abs(numberIn(a)-numberIn(b)) <= 1e-6 || fmt.Sprint(a) == fmt.Sprint(b)
}

// numberIn returns the cell's number, or its time in Unix seconds, or else NaN.
func numberIn(cell any) float64 {
	if t, ok := cell.(time.Time); ok {
		return float64(t.Unix())
	}
	text := fmt.Sprint(cell)
	if n, err := strconv.ParseFloat(text, 64); err == nil {
		return n
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return float64(t.Unix())
		}
	}
	return math.NaN()
}

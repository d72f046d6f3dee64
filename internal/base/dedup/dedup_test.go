package dedup_test

import (
	"fmt"

	"github.com/timesplice/timesplice/internal/base/dedup"
)

func ExampleFilter() {
	filter := dedup.Filter[int, string]{Text: func(text string) string { return text }}
	for _, row := range []struct {
		key, source int
		text        string
	}{{1, 0, "a"}, {1, 1, "a"}, {1, 1, "b"}, {2, 0, "a"}, {2, 0, "a"}, {2, 1, "a"}, {2, 1, "a"}, {2, 1, "a"}} {
		if !filter.Duplicate(row.key, row.source, row.text) {
			fmt.Println(row)
		}
	}
	// Output:
	// {1 0 a}
	// {1 1 b}
	// {2 0 a}
	// {2 0 a}
	// {2 1 a}
}

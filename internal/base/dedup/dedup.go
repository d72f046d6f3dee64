// Package dedup applies the setting "dedup" to the merged answers of several sources.
//
// Of items that are equal in key and content, as many are kept as the source with the
// most of them has. So a copy of a source adds nothing, and a source that has a row twice
// keeps both.
package dedup

// Filter finds the duplicates among items whose equal keys are adjacent.
type Filter[K comparable, T any] struct {
	// Content returns text that is the same for two items exactly when they are equal.
	// It is called only for items that share their key with another.
	Content func(item T) string

	key         K
	items       int // with that key so far
	first       T
	firstSource int
	perSource   map[copies]int
	kept        map[string]int // by content
}

type copies struct {
	content string
	source  int
}

// Duplicate reports whether the next item is to be left out. The item must stay
// valid until the next call.
func (f *Filter[K, T]) Duplicate(key K, source int, item T) bool {
	if f.items == 0 || key != f.key {
		f.key, f.items, f.first, f.firstSource = key, 1, item, source
		return false
	}
	if f.items++; f.items == 2 {
		f.perSource, f.kept = map[copies]int{}, map[string]int{}
		f.count(f.firstSource, f.first)
	}
	return !f.count(source, item)
}

// count reports whether the item is kept.
func (f *Filter[K, T]) count(source int, item T) bool {
	c := copies{f.Content(item), source}
	if f.perSource[c]++; f.perSource[c] <= f.kept[c.content] {
		return false
	}
	f.kept[c.content]++
	return true
}

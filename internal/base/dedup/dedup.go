// Package dedup applies the setting "dedup" to the merged answers of several sources.
//
// Of items that are equal in key and content, as many are kept as the source with the
// most of them has. So a copy of a source adds nothing, and a source that has a row twice
// keeps both.
package dedup

import "slices"

// Filter finds the duplicates among items whose equal keys are adjacent. One of Content and
// Equal must be set. They are called only for items that share their key with another.
type Filter[K comparable, T any] struct {
	// Content returns text that is the same for two items exactly when they are equal.
	Content func(item T) string
	// Equal is faster if only a few different items can share a key.
	Equal func(a, b T) bool

	key         K
	items       int // with that key so far
	first       T
	firstSource int
	variants    []variant[T]   // the different items with that key
	byContent   map[string]int // indexes into variants
	perSource   map[copies]int
}

type variant[T any] struct {
	item T
	kept int
}

type copies struct{ variant, source int }

// Duplicate reports whether the next item is to be left out. The item must stay valid
// until the next call, or with Equal until the key changes.
func (f *Filter[K, T]) Duplicate(key K, source int, item T) bool {
	if f.items == 0 || key != f.key {
		f.key, f.items, f.first, f.firstSource = key, 1, item, source
		return false
	}
	if f.items++; f.items == 2 {
		if f.perSource == nil || len(f.perSource) > 8 { // clearing a map costs as much as its largest size
			f.perSource, f.byContent = map[copies]int{}, map[string]int{}
		}
		clear(f.perSource)
		clear(f.byContent)
		f.variants = f.variants[:0]
		f.count(f.firstSource, f.first)
	}
	return !f.count(source, item)
}

// count reports whether the item is kept.
func (f *Filter[K, T]) count(source int, item T) bool {
	c := copies{f.find(item), source}
	v := &f.variants[c.variant]
	if f.perSource[c]++; f.perSource[c] <= v.kept {
		return false
	}
	v.kept++
	return true
}

// find returns the index of the item's variant, which it adds if need be.
func (f *Filter[K, T]) find(item T) int {
	if f.Equal == nil {
		content := f.Content(item)
		if i, ok := f.byContent[content]; ok {
			return i
		}
		f.byContent[content] = len(f.variants)
	} else if i := slices.IndexFunc(f.variants, func(v variant[T]) bool { return f.Equal(v.item, item) }); i >= 0 {
		return i
	}
	f.variants = append(f.variants, variant[T]{item: item})
	return len(f.variants) - 1
}

// Package dedup applies the setting "dedup" to the merged answers of several sources.
//
// Of items that are equal in key and content, as many are kept as the source with the
// most of them has. So a copy of a source adds nothing, and a source that has a row twice
// keeps both.
package dedup

import "slices"

// Filter finds the duplicates among items that are sorted by key and then by source.
type Filter[K comparable, T any] struct {
	// Either Text returns a string that identifies an item's content, or Equal compares two
	// items and Clone copies one. The latter is faster if few different items share a key.
	Text  func(item T) string
	Equal func(a, b T) bool
	Clone func(item T) T

	key      K
	variants []variant[T]   // the different items with that key
	byText   map[string]int // indexes into variants
}

type variant[T any] struct {
	item         T
	kept         int
	source, seen int // the last source that had the item, and how often
}

// Duplicate reports whether the next item is to be left out.
func (f *Filter[K, T]) Duplicate(key K, source int, item T) bool {
	if key != f.key {
		f.key, f.variants, f.byText = key, f.variants[:0], nil
	}
	v := f.variantOf(item)
	if v.source != source {
		v.source, v.seen = source, 0
	}
	v.seen++
	duplicate := v.seen <= v.kept
	v.kept = max(v.kept, v.seen)
	return duplicate
}

func (f *Filter[K, T]) variantOf(item T) *variant[T] {
	if f.Text != nil {
		text := f.Text(item)
		if i, ok := f.byText[text]; ok {
			return &f.variants[i]
		} else if f.byText == nil {
			f.byText = map[string]int{}
		}
		f.byText[text] = len(f.variants)
	} else if i := slices.IndexFunc(f.variants, func(v variant[T]) bool { return f.Equal(v.item, item) }); i >= 0 {
		return &f.variants[i]
	} else {
		item = f.Clone(item)
	}
	f.variants = append(f.variants, variant[T]{item: item})
	return &f.variants[len(f.variants)-1]
}

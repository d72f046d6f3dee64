package semijoin

import "github.com/timesplice/timesplice/catalog/span"

// endHeap has the least end first. It is the sweep's inner loop, where
// container/heap would allocate for each range.
type endHeap[T any] []ending[T]

type ending[T any] struct {
	value T
	end   span.Time
}

const heapArity = 4

func (h *endHeap[T]) push(end span.Time, value T) {
	*h = append(*h, ending[T]{})
	s, i := *h, len(*h)-1
	for ; i > 0 && s[(i-1)/heapArity].end > end; i = (i - 1) / heapArity {
		s[i] = s[(i-1)/heapArity]
	}
	s[i] = ending[T]{value, end}
}

func (h *endHeap[T]) pop() T {
	s := *h
	first, last := s[0], s[len(s)-1]
	*h = s[:len(s)-1]
	i := 0
	for n := len(*h); heapArity*i+1 < n; {
		least := heapArity*i + 1
		for child, stop := least+1, min(least+heapArity, n); child < stop; child++ {
			if s[child].end < s[least].end {
				least = child
			}
		}
		if s[least].end >= last.end {
			break
		}
		s[i], i = s[least], least
	}
	s[i] = last
	return first.value
}

package block

import "unsafe"

// Scratch is memory for the integers of decoded chunks, so that a pass over many blocks leaves no
// garbage. The zero value is ready. A nil Scratch allocates, for chunks that are kept.
type Scratch struct {
	words []uint64
	used  int
}

// Reset invalidates all chunks that were decoded into s. Strings that they returned stay valid.
func (s *Scratch) Reset() { s.used = 0 }

// allocate returns n integers, which may not be zeroed.
func allocate[T integer](s *Scratch, n int) []T {
	if s == nil || n == 0 {
		return make([]T, n)
	}
	words := (n*int(unsafe.Sizeof(T(0))) + 7) / 8
	if s.used += words; s.used > len(s.words) { // earlier chunks keep the old array
		s.words = make([]uint64, 2*s.used)
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&s.words[s.used-words])), n)
}

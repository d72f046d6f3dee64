// Package branchless serves inner loops in which a branch would often be mispredicted.
package branchless

// OneIf returns 1 if cond is true, and 0 if not. It compiles to one instruction.
func OneIf(cond bool) int {
	if cond {
		return 1
	}
	return 0
}

package fanout

import (
	"sync"
	"sync/atomic"
)

// Run calls do for each number below n, at most limit at once, and waits. It is for work
// on many shards that is no request, such as a scan of a directory.
//
// Workers take the numbers in turn. With a goroutine for each number, as errgroup has,
// every call would have to grow a new stack.
func Run(n, limit int, do func(i int)) {
	var workers sync.WaitGroup
	var taken atomic.Int64
	work := func() {
		for i := int(taken.Add(1)) - 1; i < n; i = int(taken.Add(1)) - 1 {
			do(i)
		}
	}
	for range min(limit, n) - 1 {
		workers.Go(work)
	}
	work()
	workers.Wait()
}

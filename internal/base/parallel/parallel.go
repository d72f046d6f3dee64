// Package parallel splits a loop across goroutines.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

const minPerWorker = 1 << 15 // fewer items aren't worth a goroutine

// Workers returns how many goroutines should share n cheap items.
func Workers(n int) int { return min(runtime.GOMAXPROCS(0), n/minPerWorker+1) }

// Share returns the range of the n items that worker w handles.
func Share(n, w, workers int) (from, to int) { return n * w / workers, n * (w + 1) / workers }

// Run calls work for each worker, and waits for them all.
func Run(workers int, work func(w int)) {
	var wg sync.WaitGroup
	for w := 1; w < workers; w++ {
		wg.Go(func() { work(w) })
	}
	work(0)
	wg.Wait()
}

// Each calls work for each of n items, which the workers take in turn, and waits for them all.
// With a goroutine for each item, as errgroup has, every call would have to grow a new stack.
func Each(n, workers int, work func(i int)) {
	var taken atomic.Int64
	Run(min(workers, n), func(int) {
		for i := taken.Add(1); i <= int64(n); i = taken.Add(1) {
			work(int(i - 1))
		}
	})
}

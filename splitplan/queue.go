package splitplan

// A queue is a binary heap with the least key at index 0; a sorted slice is one.
// It sits in the inner loops of merging and racing, so it does without the
// indirect calls of container/heap.
type queue []waiter

type waiter struct {
	key int64
	id  int
}

// requeue gives the first waiter a new key.
func (q queue) requeue(key int64) {
	w, i := waiter{key, q[0].id}, 0
	for child := 1; child < len(q); child = 2*i + 1 {
		if child+1 < len(q) && q[child+1].key < q[child].key {
			child++
		}
		if key <= q[child].key {
			break
		}
		q[i], i = q[child], child
	}
	q[i] = w
}

// pop removes the first waiter.
func (q *queue) pop() {
	last := len(*q) - 1
	(*q)[0] = (*q)[last]
	*q = (*q)[:last]
	if last > 0 {
		q.requeue((*q)[0].key)
	}
}

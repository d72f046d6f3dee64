package splitplan

// A minHeap is a binary heap with the least key at index 0. A sorted slice is a valid heap. It is
// used in the inner loops of the merge and the concurrent t-jump, so it avoids the indirect calls
// of container/heap.
type minHeap []heapItem

type heapItem struct {
	key int64
	id  int
}

// replaceKey gives the least item a new key.
func (q minHeap) replaceKey(key int64) {
	w, i := heapItem{key, q[0].id}, 0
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

// pop removes the least item.
func (q *minHeap) pop() {
	last := len(*q) - 1
	(*q)[0] = (*q)[last]
	*q = (*q)[:last]
	if last > 0 {
		q.replaceKey((*q)[0].key)
	}
}

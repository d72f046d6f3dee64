package splitplan

import (
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// A diskTable is the [cutSet] on disk: one merged run, whose marks are the stabbing-count array. It
// keeps one page in memory. After an error it returns zeros, which end any search, and the caller
// must check err.
type diskTable struct {
	file *runFile
	n    int
	err  error

	page  int
	buf   []byte
	marks []mark // one for each step of that page, and one for the next step
}

func newDiskTable(file *runFile, n int) *diskTable {
	d := &diskTable{file: file, n: n, buf: make([]byte, file.pageSize)}
	d.load(0)
	return d
}

func (d *diskTable) len() int { return d.n }

func (d *diskTable) lanes(k int) int {
	// A binary search reads about 30·k pages, and the concurrent t-jump reads all pages twice.
	if k < d.file.pages/64 {
		return 1
	}
	// Keep the lanes within the memory limit, and their jumps cheaper than reading the file.
	return max(min(d.file.pageSize/4, 1024, d.n/k/32), 2)
}

func (d *diskTable) cutAtOrBefore(i int) cut {
	m, next := d.find(func(m mark) bool { return m.started > i })
	return cut{m.at, m.started, next.ended}
}

func (d *diskTable) cutAt(t span.Time) cut {
	m, next := d.find(func(m mark) bool { return m.at > t })
	if m.at == t {
		return cut{t, m.started, next.ended}
	}
	return cut{t, next.started, next.ended}
}

func (d *diskTable) startedBy(t span.Time) int {
	_, next := d.find(func(m mark) bool { return m.at > t })
	return next.started
}

func (d *diskTable) peak(after span.Time) (most int, at span.Time) {
	for page := 0; page < d.file.pages && d.load(page); page++ {
		for i, next := range d.marks[1:] {
			m := d.marks[i]
			if overlap := next.started - next.ended; overlap > most && m.at > after && next.started > m.started {
				most, at = overlap, m.at
			}
		}
	}
	return most, at
}

// find returns the last mark for which beyond is false, and the next mark. There always is such a
// mark, because a merged run begins with a step at [span.Min].
func (d *diskTable) find(beyond func(mark) bool) (m, next mark) {
	if d.err != nil {
		return mark{}, mark{}
	}
	if page := d.seek(beyond); page != d.page && !d.load(page) {
		return mark{}, mark{}
	}
	i := sort.Search(len(d.marks)-2, func(i int) bool { return beyond(d.marks[i+1]) })
	return d.marks[i], d.marks[i+1]
}

// seek returns the last page for whose first mark beyond is false. It searches exponentially from
// the current page, since nearly every search moves a short way forward.
func (d *diskTable) seek(beyond func(mark) bool) int {
	low, high := 0, d.page
	if !beyond(d.marks[0]) {
		if beyond(d.marks[len(d.marks)-1]) || d.page == d.file.pages-1 {
			return d.page
		}
		low, high = d.page+1, d.page+2
		for high < d.file.pages && !beyond(d.head(high)) {
			low, high = high, min(high+2*(high-low), d.file.pages)
		}
	}
	return low + sort.Search(high-low-1, func(i int) bool { return beyond(d.head(low + i + 1)) })
}

func (d *diskTable) head(page int) mark {
	if !d.read(d.buf[:headSize], page) {
		return mark{}
	}
	return parseHead(d.buf)
}

func (d *diskTable) load(page int) bool {
	if !d.read(d.buf, page) {
		return false
	}
	m, marks := parseHead(d.buf), d.marks[:0]
	for steps := newDecoder(d.buf); steps.ahead > 0; {
		steps.next()
		marks = append(marks, mark{steps.at, m.started, m.ended})
		m.started, m.ended = m.started+steps.starts, m.ended+steps.ends
	}
	m.at = span.Max
	if page+1 < d.file.pages {
		m = d.head(page + 1)
	}
	marks = append(marks, m)
	d.page, d.marks = page, marks
	return d.err == nil
}

func (d *diskTable) read(buf []byte, page int) bool {
	if d.err == nil {
		d.err = d.file.read(buf, page)
	}
	return d.err == nil
}

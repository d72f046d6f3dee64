package parquet

import (
	"cmp"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	firstSlice = 256      // records, if the query has no limit
	sliceBytes = 64 << 20 // the most that a slice of records should take
)

// iterator yields records in key order, whatever the order of the file. It reads them in slices: each
// pass over the parts finds the next least keys, and then makes their records part by part. In a sorted
// file a pass reads just its slice. In another it reads all overlapping parts, so the slices grow
// until they fill their share of the request's memory.
type iterator struct {
	*cursor
	query  shardstore.Query // of the records that are still to be read
	parts  []*part
	fields []int
	more   bool

	size     int // of the next slice
	examined int // the rows that this pass has looked at and may look at again
	entries  []entry
	records  []shardstore.Record
	cells    []shardstore.Field
	next     int
	meter    quota.Meter
}

type entry struct {
	key       shardstore.Key
	part, row int32
}

func (it *iterator) Next() *shardstore.Record {
	for it.next == len(it.records) {
		if it.records, it.next = it.records[:0], 0; !it.more || it.err != nil {
			return nil
		}
		if it.err = it.readSlice(); it.err != nil {
			it.records = nil
		}
	}
	it.next++
	return &it.records[it.next-1]
}

func (it *iterator) Err() error { return it.err }

func (it *iterator) Close() {
	it.close()
	it.meter.Release()
	it.more, it.records, it.next = false, nil, 0
}

// fitting returns how many records of that size a slice may have.
func (it *iterator) fitting(bytes int64) int {
	return int(max(min(sliceBytes, quota.From(it.ctx).Limit()/8)/(bytes+1), 1))
}

func (it *iterator) readSlice() error {
	if err := it.loadTable(); err != nil {
		return err
	}
	if it.size == 0 {
		it.parts, it.meter = it.table.candidates(&it.query), quota.NewMeter(it.ctx)
		it.fields = it.planRecords(it.parts, &it.query)
		it.size = min(max(it.query.Limit+1, firstSlice), batchRows, it.fitting(it.table.RowBytes()))
	}
	q := it.query // its bound on the start falls as the pass finds keys
	it.entries, it.examined, it.more = it.entries[:0], 0, false
	for i, p := range it.parts {
		if p.known().decide(&q) != expr.None {
			if err := it.addKeys(i, &q); err != nil {
				return err
			}
		}
	}
	if it.trim(&q); len(it.entries) == 0 {
		return nil
	}
	last := it.entries[len(it.entries)-1].key
	it.query.From = shardstore.Key{Start: last.Start, ID: last.ID + "\x00"}
	bytes, err := it.makeRecords()
	it.size = min(4*it.size, max(it.examined/2, batchRows), it.fitting(bytes/int64(len(it.entries))))
	return err
}

// addKeys adds the entries of a part that may be in the slice. It makes ids only for the rows whose
// starts allow that.
func (it *iterator) addKeys(index int, q *shardstore.Query) error {
	where, verdict, err := it.open(it.parts[index], q)
	if verdict == expr.None || it.starts() == nil {
		return cmp.Or(err, it.err)
	}
	var found []int32
	var sorted []int64
	starts, most := it.starts(), it.size
	late := func(row int32) bool { return span.Time(starts.Words[row]) >= q.StartsBefore }
	narrow := func() {
		sorted = sorted[:0]
		for _, row := range found {
			sorted = append(sorted, starts.Words[row])
		}
		slices.Sort(sorted)
		q.StartsBefore, it.more = min(q.StartsBefore, span.Time(sorted[it.size-1])+1), true
		found = slices.DeleteFunc(found, late)
		most = 2 * len(found)
	}
	err = it.match(q, where, false, func(base int, rows []uint16) {
		for _, row := range rows {
			found = append(found, int32(base)+int32(row))
		}
		if len(found) > most {
			narrow()
		}
	})
	if len(found) > it.size {
		narrow()
	}
	if it.examined += len(found); !starts.sorted {
		it.examined += len(starts.Words)
	}
	for i := 0; i < len(found) && it.err == nil; i++ {
		if row := found[i]; !late(row) {
			it.entries = append(it.entries, entry{shardstore.Key{Start: span.Time(starts.Words[row]), ID: it.arena.Clone(it.id(int(row)))}, int32(index), row})
		}
		if len(it.entries) > 2*it.size {
			it.trim(q)
		}
	}
	if len(it.entries) >= it.size && it.examined <= 2*it.size { // this spares the later parts of a sorted file
		it.trim(q)
	}
	return cmp.Or(err, it.err)
}

// trim sorts the entries, and keeps as many as the slice has.
func (it *iterator) trim(q *shardstore.Query) {
	slices.SortFunc(it.entries, func(a, b entry) int { return a.key.Compare(b.key) })
	if len(it.entries) >= it.size {
		it.entries, it.more = it.entries[:it.size], true
		q.StartsBefore = min(q.StartsBefore, it.entries[it.size-1].key.Start+1)
	}
}

// makeRecords returns their size. It copies their text, which would keep whole columns in memory.
func (it *iterator) makeRecords() (bytes int64, _ error) {
	const recordBytes = 140 // with its entries
	n, width := len(it.entries), len(it.fields)
	bytes = int64(n * (recordBytes + width*tabular.CellBytes))
	if err := it.meter.Reach(bytes); err != nil {
		return 0, err
	}
	it.records, it.cells = slices.Grow(it.records, n)[:n], slices.Grow(it.cells[:0], n*width)[:n*width]
	byPart := make([][]int32, len(it.parts))
	for i, e := range it.entries {
		byPart[e.part] = append(byPart[e.part], int32(i))
	}
	for index, places := range byPart {
		for _, i := range places {
			it.moveTo(it.parts[index])
			r, e := &it.records[i], &it.entries[i]
			r.ID, r.Fields = e.key.ID, it.cells[int(i)*width:][:0:width]
			it.read(int(e.row), it.fields, r)
			bytes += int64(len(r.ID))
			for j := range r.Fields {
				f := &r.Fields[j]
				f.Value, bytes = it.arena.Clone(f.Value), bytes+int64(len(f.Value))
			}
			if err := cmp.Or(it.err, it.meter.Reach(bytes)); err != nil {
				return 0, err
			}
		}
	}
	return bytes, nil
}

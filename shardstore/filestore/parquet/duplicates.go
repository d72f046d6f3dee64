package parquet

import (
	"cmp"
	"errors"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// duplicates lists the rows of a part that have the key of an earlier row of the file, with their new
// ids. A hash of the content gets -2, -3 and so on, as in an import. Any other id gets #2, as in a
// database's table. The numbers depend only on the file, and not on the query.
type duplicates struct {
	rows []int32
	ids  []string
}

func (t *duplicates) Size() (size int) {
	for _, id := range t.ids {
		size += 24 + len(id)
	}
	return size + 64
}

func (c *cursor) hasDuplicates() bool {
	t := c.duplicates()
	return t != nil && t.rows != nil
}

// duplicates returns those of the part. It may return nil if there are none.
func (c *cursor) duplicates() *duplicates {
	if c.part.unique.Load() {
		return nil
	}
	return load(c, c.table.duplicateSlot(), func() *duplicates {
		select {
		case c.table.searching <- struct{}{}:
			defer func() { <-c.table.searching }()
		case <-c.ctx.Done():
			c.err = c.ctx.Err()
			return nil
		}
		if found, ok := c.part.slots[c.table.duplicateSlot()].Get().(*duplicates); ok || c.part.unique.Load() { // another read has searched
			return cmp.Or(found, new(duplicates))
		}
		s := duplicateSearch{cursor: c, unhashed: map[int]bool{}, meter: quota.NewMeter(c.ctx)}
		defer s.meter.Release()
		var found *duplicates
		found, c.err = s.run()
		return found
	})
}

// duplicateSearch finds the duplicates among the rows that start in a range. It looks for equal hashes of the
// columns' words, and makes ids only for the rows that have those.
type duplicateSearch struct {
	*cursor
	first, last span.Time
	near        []*part
	unhashed    map[int]bool // the columns whose words differ between parts for one value
	meter       quota.Meter
}

// maxHashes bounds the memory of one pass over the rows.
const maxHashes = 1<<21 - 1<<10

var errRehash = errors.New("a column can't be hashed")

func (s *duplicateSearch) overlapping(first, last span.Time) []*part {
	return slices.DeleteFunc(slices.Clone(s.table.parts), func(p *part) bool { return p.known().first > last || p.known().last < first })
}

// run returns the duplicates of the cursor's part. If the parts around it overlap no others, as in a file
// that isn't sorted, it settles them all.
func (s *duplicateSearch) run() (*duplicates, error) {
	own := s.part
	s.first, s.last = own.known().first, own.known().last
	s.near = s.overlapping(s.first, s.last)
	settled, first, last, rows := []*part{own}, s.first, s.last, 0
	for _, p := range s.near {
		first, last, rows = min(first, p.known().first), max(last, p.known().last), rows+p.Rows()
	}
	if slices.Equal(s.overlapping(first, last), s.near) {
		settled, s.first, s.last = s.near, first, last
	}
	if len(s.near) > 1 { // the caller's cursor must stay where it is
		s.cursor = s.fork()
		defer s.close()
		s.plan(s.near, new(shardstore.Overlapping(span.All())), func(_ *part, slots []int) []int { return s.table.slotsOf(slots, expr.ID, "") })
	}
	repeated, err := s.repeatedHashes(rows)
	for errors.Is(err, errRehash) {
		repeated, err = s.repeatedHashes(rows)
	}
	found := map[*part]*duplicates{}
	if err == nil && len(repeated) > 0 {
		err = s.rename(repeated, found)
	}
	if err != nil {
		return nil, err
	}
	for _, p := range settled {
		if p.unique.Store(found[p] == nil); found[p] != nil {
			s.store(p.slots[s.table.duplicateSlot()], found[p])
		}
	}
	return cmp.Or(found[own], new(duplicates)), nil
}

// repeatedHashes takes as many passes as it needs to keep a share of the hashes in memory.
func (s *duplicateSearch) repeatedHashes(rows int) (map[uint64]bool, error) {
	passes := rows/int(min(maxHashes, max(quota.From(s.ctx).Limit()/256, 1<<12))) + 1
	size := 1 << bits.Len(uint(2*rows/passes+64))
	if err := s.meter.Reach(8 * int64(size)); err != nil {
		return nil, err
	}
	seen, mask, repeated := make([]uint64, size), uint64(size-1), map[uint64]bool{}
	for pass := range uint64(passes) {
		clear(seen)
		err := s.eachHash(func(_ int, hash uint64) {
			if share, _ := bits.Mul64(hash, uint64(passes)); share != pass {
				return
			}
			at, left := hash>>1&mask, size
			for ; seen[at] != 0 && seen[at] != hash && left > 0; left-- {
				at = (at + 1) & mask
			}
			if seen[at] == 0 {
				seen[at] = hash
			} else if !repeated[hash] { // a full table only adds candidates
				repeated[hash], s.err = true, cmp.Or(s.err, s.meter.Add(32))
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return repeated, nil
}

// eachHash visits the good rows in the range, in the order of the file. Rows whose keys are equal, or
// differ only in a suffix, have equal hashes, which aren't 0.
func (s *duplicateSearch) eachHash(visit func(row int, hash uint64)) error {
	for _, p := range s.near {
		if err := s.check(p); err != nil {
			return err
		}
		keys, fields := []*columns.Column{}, []int{s.ID}
		if s.ID < 0 {
			fields = s.table.all
		}
		for _, field := range fields {
			column := s.column(field)
			switch {
			case s.err != nil:
				return s.err
			case s.unhashed[field]:
			case column.Form != column.Field.Form && len(s.near) > 1:
				s.unhashed[field] = true
				return errRehash
			default:
				keys = append(keys, column)
			}
		}
		starts, bad := s.starts(), p.known().bad
		if s.ID < 0 && s.ends() != nil {
			keys = append(keys, s.ends().Column)
		}
		if s.err != nil {
			return s.err
		}
		words, adjacent := starts.Words, starts.sorted && len(s.near) == 1 // all rows with one start
		for row, start := range words {
			switch {
			case len(bad) > 0 && int(bad[0]) == row:
				bad = bad[1:]
			case adjacent && row > 0 && row < len(words)-1 && words[row-1] != start && words[row+1] != start:
			case s.first <= span.Time(start) && span.Time(start) <= s.last:
				visit(row, s.hash(row, start, keys))
			}
		}
	}
	return s.err
}

func (s *duplicateSearch) hash(row int, start int64, keys []*columns.Column) uint64 {
	hash := mix(0, uint64(start))
	for _, column := range keys {
		switch word := column.Word(row); {
		case s.ID >= 0 && lacksID(column, word):
			id, _ := s.baseID(row)
			hash = mix(hash, xxhash.Sum64String(id))
		case word == null || column.Form != columns.Cells:
			hash = mix(hash, uint64(word))
		case s.ID >= 0:
			stem, _, _ := strings.Cut(column.Text(word), "#")
			hash = mix(hash, xxhash.Sum64String(stem))
		default:
			hash = mix(hash, xxhash.Sum64String(column.Text(word)))
		}
	}
	return hash | 1
}

func mix(hash, word uint64) uint64 {
	high, low := bits.Mul64(hash^word^0x2d358dccaa6c78a5, 0x9e3779b97f4a7c15)
	return high ^ low
}

// rename adds the duplicates among the rows with those hashes to found.
func (s *duplicateSearch) rename(hashes map[uint64]bool, found map[*part]*duplicates) error {
	type duplicate struct {
		key    shardstore.Key
		part   *part
		row    int32
		hashed bool
	}
	var later []duplicate
	last := map[shardstore.Key]int{} // the last number that a key was given
	err := s.eachHash(func(row int, hash uint64) {
		if !hashes[hash] {
			return
		}
		id, hashed := s.baseID(row)
		key := shardstore.Key{Start: span.Time(s.starts().Words[row]), ID: s.arena.Clone(id)}
		if s.err = cmp.Or(s.err, s.meter.Add(100+len(id))); last[key] > 0 {
			later = append(later, duplicate{key, s.part, int32(row), hashed})
		}
		last[key] = 1
	})
	for _, t := range later {
		renamed, mark := t.key, "#"
		if t.hashed {
			mark = "-"
		}
		for last[renamed] > 0 {
			last[t.key]++
			renamed.ID = t.key.ID + mark + strconv.Itoa(last[t.key])
		}
		own := cmp.Or(found[t.part], new(duplicates))
		found[t.part], own.rows, own.ids = own, append(own.rows, t.row), append(own.ids, renamed.ID)
	}
	return err
}

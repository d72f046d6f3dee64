package pgtable

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
)

// A bin sums up the rows whose keys lie in a range. Its first and last values are keys that occur.
type bin struct {
	values
	weights
}

type weights struct {
	rows   int64
	halves int64 // the rows in one half of the sample, less those in the other
	width  int64 // the bytes of the rows themselves
}

func (w weights) plus(o weights) weights {
	return weights{w.rows + o.rows, w.halves + o.halves, w.width + o.width}
}

// PostgreSQL's planner can't estimate the number of bins, and would sort the rows rather than hash them. Nor
// can it tell that a pick is one page, so it might scan an index for each pick.
const (
	scanSettings   = "SET LOCAL enable_sort = off; SET LOCAL work_mem = '32MB'"
	sampleSettings = scanSettings + `; SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off; SET LOCAL enable_bitmapscan = off;
		SET LOCAL enable_tidscan = on; SET LOCAL enable_memoize = off`
)

// scanner counts a table's rows in the server.
type scanner struct {
	conn   *Conn
	table  *Table
	widths bool
}

// scan groups the rows with keys in a range by an expression of k, the key. It returns the bins in
// no order, and the rows without a key.
func (s scanner) scan(ctx context.Context, parts []part, in values, groupBy string) (bins []bin, null weights, err error) {
	key, width := s.table.Key, "0"
	if s.widths {
		width = s.table.rowWidth
	}
	columns := fmt.Sprintf("%s::%s AS k, %s AS width", key.SQL(), key.sentType(), width)
	batches, err := s.batches(parts, in)
	if err != nil {
		return nil, null, err
	}
	visit := func(b bin, isNull bool) {
		if isNull {
			null = null.plus(b.weights)
		} else {
			bins = append(bins, b)
		}
	}
	for _, batch := range batches {
		settings, selects := scanSettings, make([]string, len(batch))
		if batch[0].picks != nil {
			settings = sampleSettings
		} else if groupBy == "k" && key.Type != Date { // about a bin for each row
			settings += "; SET LOCAL enable_sort = on"
		}
		for i, p := range batch {
			selects[i] = p.selectRows(s.table.SQL(), columns, key.condition(in))
		}
		statement := s.statement(strings.Join(selects, " UNION ALL "), groupBy)
		if err := s.conn.Isolate(ctx, func() error { return s.run(ctx, settings, statement, visit) }); err != nil {
			return nil, null, err
		}
	}
	return bins, null, nil
}

// batches divides the parts that overlap a range among statements, so that no statement takes many locks.
// Whole and sampled parts need different settings, so they go in different statements.
func (s scanner) batches(parts []part, in values) (batches [][]part, err error) {
	for _, sampled := range []bool{false, true} {
		locks := batchLocks
		for _, p := range parts {
			if (p.picks != nil) != sampled || p.values.intersect(in).empty() {
				continue
			}
			if err := s.conn.checkLocks(p.Relation, p.storage); err != nil {
				return nil, err
			}
			if locks += p.locks; locks > batchLocks {
				batches, locks = append(batches, nil), p.locks
			}
			batches[len(batches)-1] = append(batches[len(batches)-1], p)
		}
	}
	return batches, nil
}

func (s scanner) statement(rows, groupBy string) string {
	width := "0"
	if s.widths {
		width = "sum(weight * width::float8)" // a sum of bigints is a numeric, which is slow
	}
	return fmt.Sprintf("SELECT min(k), max(k), sum(weight), sum(weight * half), %s::bigint FROM (%s) s GROUP BY %s", width, rows, groupBy)
}

// run reads the bins in binary, since there may be a million.
func (s scanner) run(ctx context.Context, settings, statement string, visit func(b bin, isNull bool)) error {
	conn := s.conn.conn.PgConn()
	if err := conn.Exec(ctx, settings).Close(); err != nil {
		return err
	}
	const binaryFormat = 1
	result := conn.ExecParams(ctx, statement, nil, nil, nil, []int16{binaryFormat})
	for result.NextRow() {
		row := result.Values()
		b := bin{weights: weights{decodeInt(row[2]), decodeInt(row[3]), decodeInt(row[4])}}
		if row[0] != nil {
			b.values = values{s.table.Key.decode(row[0]), s.table.Key.decode(row[1])}
		}
		visit(b, row[0] == nil)
	}
	_, err := result.Close()
	return err
}

func decodeInt(raw []byte) int64 { return int64(binary.BigEndian.Uint64(raw)) }

// sentType is the type as which the key is read.
func (k Key) sentType() Type {
	if k.isInteger() {
		return Bigint
	}
	return k.Type
}

// decode reads a value in the server's binary format, which counts days or microseconds from 2000.
// A finite time outside the years 1 to 9999 is moved to just outside them.
func (k Key) decode(raw []byte) int64 {
	var v, unit, infinity int64
	if k.Type == Date {
		v, unit, infinity = int64(int32(binary.BigEndian.Uint32(raw))), day, math.MaxInt32
	} else {
		v, unit, infinity = decodeInt(raw), 1, math.MaxInt64
	}
	switch {
	case k.isInteger():
		return v
	case v == infinity:
		return math.MaxInt64
	case v == -infinity-1:
		return math.MinInt64
	}
	return min(max(v, (year1-year2000)/unit-1), (year10000-year2000)/unit)*unit + year2000
}

// byLength returns SQL that groups the key into steps of that many microseconds.
func (k Key) byLength(micros int64) string {
	switch {
	case k.Type == Date:
		return "k"
	case k.isInteger():
		return fmt.Sprint("k / ", micros*1000/int64(k.Unit))
	}
	return fmt.Sprintf("date_bin('%d seconds', k, '2000-01-01'::%s)", micros/second, k.Type)
}

// byBounds returns SQL that groups the key by a binary search among ascending values.
func (k Key) byBounds(bounds []int64) string {
	texts := make([]string, len(bounds))
	for i, v := range bounds {
		texts[i] = k.text(v)
	}
	return fmt.Sprintf("width_bucket(k, '{%s}'::%s[])", strings.Join(texts, ","), k.sentType())
}

// inOrder sorts bins, and merges those that overlap. Bins from different statements can overlap.
func inOrder(bins []bin) []bin {
	slices.SortFunc(bins, func(a, b bin) int { return cmp.Compare(a.first, b.first) })
	joined := bins[:0]
	for _, b := range bins {
		if n := len(joined) - 1; n >= 0 && b.first <= joined[n].last {
			joined[n].last, joined[n].weights = max(joined[n].last, b.last), joined[n].plus(b.weights)
		} else {
			joined = append(joined, b)
		}
	}
	return joined
}

func sum(bins []bin) (total weights) {
	for _, b := range bins {
		total = total.plus(b.weights)
	}
	return total
}

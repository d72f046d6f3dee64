package block

import "slices"

// Layout says which fields each row of a block has, and in what order.
type Layout struct {
	// Fields lists the numbers of the fields that occur in the block, ascending.
	Fields []int
	// Shapes are the rows' lists of fields, as indexes into Fields.
	Shapes [][]int

	codes []uint16
	size  int
}

// Layout decodes the layout of a block with that many rows, in a shard with
// that many fields. It is stored as a column whose values are lists of field
// numbers, so rows of one shape share an entry of its dictionary.
func (d *Decoder) Layout(data []byte, rows, fields int) (*Layout, error) {
	c, err := d.Column(data, rows, nil)
	if err != nil || c.rows != nil {
		return nil, errMalformed
	}
	l := &Layout{Shapes: make([][]int, len(c.types)), codes: c.codes}
	if len(l.Shapes) == 1 {
		l.codes = nil
	}
	var a Arena
	for i := range l.Shapes {
		for r := (&reader{data: []byte(c.listed(i, &a))}); len(r.data) > 0; {
			field := r.upTo(fields)
			if r.err != nil || field == fields {
				return nil, errMalformed
			}
			l.Shapes[i] = append(l.Shapes[i], field)
		}
		l.Fields = append(l.Fields, l.Shapes[i]...)
	}
	l.size = 100 + 24*(len(l.Shapes)+len(l.Fields)) + 2*len(l.codes)
	slices.Sort(l.Fields)
	l.Fields = slices.Compact(l.Fields)
	for _, shape := range l.Shapes {
		for i, field := range shape {
			shape[i], _ = slices.BinarySearch(l.Fields, field)
		}
	}
	return l, nil
}

// Size returns about how many bytes l occupies.
func (l *Layout) Size() int { return l.size }

// Shape returns the row's fields in their order, as indexes into l.Fields.
func (l *Layout) Shape(row int) []int {
	if l.codes != nil {
		row = int(l.codes[row])
	}
	return l.Shapes[min(row, len(l.Shapes)-1)] // if there is only one shape, codes is nil
}

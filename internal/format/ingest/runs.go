package ingest

import "strings"

// run is packed rows in order, in blocks that no row straddles. The order is that
// of [compareRows]. A copy of a run that hasn't been read can be
// read without disturbing the original.
type run struct {
	block string
	later []string // the other blocks, if they are in memory

	file        *spillFile // or where they are
	offset, end int64
	buf         []byte
	err         error // why the run ended too soon
}

// next removes the first row and returns it, or "" if there is none.
func (r *run) next() packed {
	if r.block == "" && !r.load() {
		return ""
	}
	row := r.block[:packed(r.block).size()]
	r.block = r.block[len(row):]
	return packed(row)
}

func (r *run) load() bool {
	switch {
	case len(r.later) > 0:
		r.block, r.later = r.later[0], r.later[1:]
	case r.offset < r.end && r.err == nil:
		r.buf, r.err = r.file.read(r.buf, r.offset, r.end)
		r.block, r.offset = string(r.buf), r.offset+blockHead+int64(len(r.buf))
	default:
		r.buf = nil
	}
	return r.block != ""
}

// runWriter makes a run of rows that come in order. Its first failure stays.
type runWriter struct {
	run        run
	block      strings.Builder
	blockBytes int
	err        error
}

func (w *runWriter) add(row packed) error {
	if len(row) > w.block.Cap()-w.block.Len() {
		w.flush()
		w.block.Grow(max(w.blockBytes, len(row)))
	}
	w.block.WriteString(string(row))
	return w.err
}

func (w *runWriter) flush() {
	switch file, block := w.run.file, w.block.String(); {
	case block == "" || w.err != nil:
	case file == nil:
		w.run.later = append(w.run.later, block)
	default:
		w.err = file.write(block)
		w.run.end = file.size
	}
	w.block.Reset()
}

func (w *runWriter) finish() (run, error) {
	w.flush()
	return w.run, w.err
}

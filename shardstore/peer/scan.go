package peer

import (
	"context"
	"errors"

	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
)

// A scan doesn't know how far it will be read. So the first page is small, and a
// reader that goes on soon has large ones: it never fetches much over nine times
// what it uses.
const (
	firstPage  = 128
	pageGrowth = 8
	longPage   = 32 << 10
	// maxPageBytes leaves room for a last record of the largest size, and its framing.
	maxPageBytes = nodewire.PageBytes + 4*shardstore.MaxFieldsBytes
)

func (m *records) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return &scan{ctx: ctx, member: m, sequence: sequence{query: m.selecting(q)}, limit: firstPage}
}

type scan struct {
	sequence
	ctx    context.Context
	member *records
	limit  int // of the next page

	page   *nodewire.Records // nil between pages
	before int               // the records seen on earlier pages
	done   bool
	err    error
}

func (s *scan) Next() *shardstore.Record {
	for !s.done && s.err == nil {
		switch {
		case s.page == nil:
			s.err = s.fetch()
		case !s.page.Next():
			s.err = s.endPage()
		case s.page.Window != 0:
			s.err = rubbish(errUnasked)
		default:
			if s.err = s.admit(s.ctx, &s.page.Record); s.err == nil {
				return &s.page.Record
			}
		}
	}
	return nil
}

func (s *scan) fetch() error {
	read := nodewire.One(s.query)
	read.Limit = s.limit
	if s.seen > 0 {
		read.FromID += "\x00"
	}
	body, err := s.member.ask(s.ctx, "scan", read, maxPageBytes)
	s.page, s.before, s.limit = nodewire.DecodeRecords(body), s.seen, min(s.limit*pageGrowth, longPage)
	return err
}

func (s *scan) endPage() error {
	more, err := s.page.End()
	if more && s.seen == s.before {
		err = errors.New("a page promises more, and has nothing")
	}
	if err != nil {
		return rubbish(err)
	}
	s.page, s.done = nil, !more
	return nil
}

func (s *scan) Err() error { return s.err }
func (s *scan) Close()     { s.page, s.done = nil, true }

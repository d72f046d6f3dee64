package cluster

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// maxAdvertBytes leaves room within the 1.5 MiB that etcd takes in a request.
	maxAdvertBytes = 1400 << 10
	maxAdvertText  = 256 << 20
	// activeName is the name of the pieces that lie in a node's active store.
	activeName = ".active"
)

// advert is what one node holds of one dataset. It is immutable once encoded.
type advert struct {
	Origin    string            `json:"origin,omitempty"` // the one that the node writes
	Replicas  int               `json:"replicas,omitempty"`
	Retention time.Duration     `json:"retention,omitempty"`
	Pieces    []piece           `json:"pieces"`
	Notices   []nodewire.Notice `json:"notices,omitempty"` // what the node's own replies say
	// ListsUnread is missing from a release that lists no entry which it has never served.
	ListsUnread bool `json:"lists_unread,omitempty"`

	encoded []byte
	// own indexes the pieces, but for those of other origins. Only a promise needs it.
	own *catalog.Catalog
}

// piece is an entry of an advert.
type piece struct {
	nodewire.Piece
	// Current says that a copy of the shard may be read for this range.
	Current bool `json:"current,omitempty"`
}

// copyable reports whether a shard's id can name the directory of a copy.
func copyable(id string) bool { return plainName.MatchString(id) && !strings.Contains(id, ".") }

func advertOf(offer router.Holdings) *advert {
	a := &advert{Origin: offer.Origin, Replicas: offer.Replicas, Retention: offer.Retention, ListsUnread: true}
	for _, p := range offer.Pieces {
		p.Notes, p.Choice = nil, nil
		if p.State == router.StateActive { // leave out what changes with every write
			p.Reach, p.Records, p.Bytes = p.Range, 0, 0
		}
		a.Pieces = append(a.Pieces, piece{nodewire.PieceOf(p.Info, p.Name, p.State), p.Whole && offer.Replicas > 1 && copyable(p.ID)})
	}
	for _, n := range offer.Notices {
		a.Notices = append(a.Notices, nodewire.Notice{Range: nodewire.MicrosOf(n.Range), Text: n.Text})
	}
	return a.encode()
}

// anything is the advert of a node of which it isn't known what it holds.
func anything(node string) *advert {
	return (&advert{Pieces: []piece{anyShard(node)}, ListsUnread: true}).encode()
}

// anyShard stands for the shards that a node may have and its advert doesn't list.
func anyShard(node string) piece {
	all := nodewire.MicrosOf(span.All())
	return piece{Piece: nodewire.Piece{ID: node, Name: "any shard", Origin: node, Range: all, Reach: all}}
}

func (a *advert) encode() *advert {
	var buf bytes.Buffer
	zip := gzip.NewWriter(&buf)
	// Plain values always encode, and a buffer takes all.
	_ = json.NewEncoder(zip).Encode(a)
	_ = zip.Close()
	a.encoded = buf.Bytes()
	return a
}

func decodeAdvert(data []byte) (*advert, error) {
	zip, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(zip, maxAdvertText))
	if err != nil {
		return nil, err
	}
	a := &advert{encoded: data}
	return a, json.Unmarshal(text, a)
}

// with returns an advert with the same settings and notices, for other pieces.
func (a *advert) with(origin string, pieces []piece) *advert {
	return (&advert{Origin: origin, Replicas: a.Replicas, Retention: a.Retention, Pieces: pieces, Notices: a.Notices, ListsUnread: a.ListsUnread}).encode()
}

// broken returns how a change would break the advert: the current pieces that it
// alters, and the time that it writes to and no piece covers.
func (a *advert) broken(c router.Change) (stale []int, uncovered []span.Range) {
	if c.Origin != a.Origin { // the dataset is new, or has been made anew
		for i := range a.Pieces {
			if a.Pieces[i].Current {
				stale = append(stale, i)
			}
		}
		return stale, []span.Range{span.All()}
	}
	if a.own == nil {
		ranges := make([]span.Range, len(a.Pieces))
		for i := range a.Pieces {
			if a.Pieces[i].Origin == a.Origin {
				ranges[i] = a.Pieces[i].Range.Span()
			}
		}
		a.own = catalog.New(ranges)
	}
	var stabbed []int
	for _, r := range c.Ranges {
		stabbed, _ = a.own.Stab(stabbed[:0], r)
		stale = append(stale, slices.DeleteFunc(stabbed, func(i int) bool { return !a.Pieces[i].Current })...)
		if !c.Expiry && len(a.own.Gaps(r)) > 0 {
			uncovered = append(uncovered, r)
		}
	}
	if len(uncovered) > 0 { // the shard that is made for them will run on to the next one
		uncovered = a.own.Gaps(span.Range{Start: uncovered[0].Start, End: span.Max})
	}
	return stale, uncovered
}

// after returns an advert that the change doesn't break: a itself, if that is one.
func (a *advert) after(c router.Change) *advert {
	stale, uncovered := a.broken(c)
	if len(stale) == 0 && len(uncovered) == 0 {
		return a
	}
	pieces := slices.Clone(a.Pieces)
	for _, i := range stale {
		pieces[i].Current = false
	}
	for _, r := range uncovered {
		pieces = append(pieces, piece{Piece: nodewire.Piece{
			ID: c.Origin + "-active", Name: activeName, State: router.StateActive, Kind: "native", Origin: c.Origin,
			Range: nodewire.MicrosOf(r), Reach: nodewire.MicrosOf(r),
		}})
	}
	return a.with(c.Origin, pieces)
}

// standIn returns a current piece whose copies answer as the described one does: one of
// the same shard or, in the node's own origin, any that covers its time.
func (a *advert) standIn(info shardstore.Info) *piece {
	for i := range a.Pieces {
		p := &a.Pieces[i]
		if p.Current && p.Origin == info.Origin && (p.ID == info.ID || p.Origin == a.Origin) && p.Range.Span().Intersect(info.Range) == info.Range {
			return p
		}
	}
	return nil
}

// expired reports whether the node would have dropped p by now.
func (a *advert) expired(p *piece, now time.Time) bool {
	return a.Retention > 0 && p.Origin == a.Origin && p.Range.Span().End <= span.FromTime(now.Add(-a.Retention))
}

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
	// maxAdvertBytes stays below etcd's default limit of 1.5 MiB for a request.
	maxAdvertBytes = 1400 << 10
	maxAdvertText  = 256 << 20 // after decompression
	// The name and the kind under which a router lists its active store.
	activeName = ".active"
	activeKind = "native"
)

// advert lists one node's pieces of one dataset. It is immutable once encoded.
type advert struct {
	Origin    string            `json:"origin,omitempty"` // the origin that the node writes
	Replicas  int               `json:"replicas,omitempty"`
	Retention time.Duration     `json:"retention,omitempty"`
	Pieces    []piece           `json:"pieces"`
	Notices   []nodewire.Notice `json:"notices,omitempty"` // the notices that the node's own replies carry
	// ListsUnread is false for a release that [nodewire.OlderRelease] applies to.
	ListsUnread bool `json:"lists_unread,omitempty"`

	encoded []byte
	// own indexes the pieces of Origin. It is built on first use, under the lock of a [publication].
	own *catalog.Catalog
}

// piece is an entry of an advert.
type piece struct {
	nodewire.Piece
	// Current is set if a copy of the shard gives the same answers as the node, in this range.
	Current bool `json:"current,omitempty"`
}

// safeID reports whether a shard's id can name the directory of a copy.
func safeID(id string) bool { return safeName.MatchString(id) && !strings.Contains(id, ".") }

func advertOf(offer router.LocalShards) *advert {
	a := &advert{Origin: offer.Origin, Replicas: offer.Replicas, Retention: offer.Retention, ListsUnread: true}
	for _, p := range offer.Pieces {
		p.Notes, p.Choice = nil, nil
		if p.State == router.StateActive { // omit the values that change with every write
			p.Reach, p.Records, p.Bytes = p.Range, 0, 0
		}
		a.Pieces = append(a.Pieces, piece{nodewire.PieceOf(p.Info, p.Name, p.State), p.Whole && offer.Replicas > 1 && safeID(p.ID)})
	}
	for _, n := range offer.Notices {
		a.Notices = append(a.Notices, nodewire.Notice{Range: nodewire.MicrosOf(n.Range), Text: n.Text})
	}
	return a.encode()
}

// unknownAdvert stands for the advert of a node whose shards aren't known.
func unknownAdvert(node string) *advert {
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
	// These types always encode, and writing to a buffer can't fail.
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

// withPieces returns an advert with a's settings and notices, and other pieces.
func (a *advert) withPieces(origin string, pieces []piece) *advert {
	return (&advert{Origin: origin, Replicas: a.Replicas, Retention: a.Retention, Pieces: pieces, Notices: a.Notices, ListsUnread: a.ListsUnread}).encode()
}

// conflicts returns the ways in which a change would make the advert untrue: the indexes of
// the current pieces that it alters, and the ranges that it writes to and no piece covers.
func (a *advert) conflicts(c router.Change) (stale []int, uncovered []span.Range) {
	if c.Origin != a.Origin { // the dataset is new, or was deleted and created again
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
	if len(uncovered) > 0 { // the new shard will extend to the start of the next shard
		uncovered = a.own.Gaps(span.Range{Start: uncovered[0].Start, End: span.Max})
	}
	return stale, uncovered
}

// after returns an advert that stays true after the change. That is a itself, if possible.
func (a *advert) after(c router.Change) *advert {
	stale, uncovered := a.conflicts(c)
	if len(stale) == 0 && len(uncovered) == 0 {
		return a
	}
	pieces := slices.Clone(a.Pieces)
	for _, i := range stale {
		pieces[i].Current = false
	}
	for _, r := range uncovered {
		info := shardstore.Info{ID: c.Origin + "-active", Kind: activeKind, Origin: c.Origin, GlobalID: true, Range: r, Reach: r}
		pieces = append(pieces, piece{Piece: nodewire.PieceOf(info, activeName, router.StateActive)})
	}
	return a.withPieces(c.Origin, pieces)
}

// substitute returns a current piece whose copies can answer for the piece info, or nil. It
// must cover the range, and be of the same shard unless the node itself writes the origin.
func (a *advert) substitute(info shardstore.Info) *piece {
	for i := range a.Pieces {
		p := &a.Pieces[i]
		if p.Current && p.Origin == info.Origin && (p.ID == info.ID || p.Origin == a.Origin) && p.Range.Span().Intersect(info.Range) == info.Range {
			return p
		}
	}
	return nil
}

// served returns the pieces that reads may use. A removed node no longer applies its
// retention, so the pieces that it would have dropped by now are omitted.
func (a *advert) served(removed bool) []piece {
	if !removed || a.Retention <= 0 {
		return a.Pieces
	}
	cutoff := span.FromTime(time.Now().Add(-a.Retention))
	return slices.DeleteFunc(slices.Clone(a.Pieces), func(p piece) bool { return p.Origin == a.Origin && p.Range.Span().End <= cutoff })
}

package native

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"
	jsonv2 "github.com/go-json-experiment/json"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/tables"
)

const (
	kindName         = "native"
	formatVersion    = 2 // the highest that is read; a shard is written in the lowest version that can hold it
	manifestName     = "manifest.json"
	maxManifestBytes = 64 << 20
	checksumMember   = ",\n  \"checksum\": "
)

// manifest is the content of manifest.json, except for its own checksum.
type manifest struct {
	Format int `json:"format"`
	// ChunkFormat is set if the chunks have a later version than Format. Raising Format instead would
	// make the first release leave the shard out of its answers. That release ignores this member, and
	// fails when it reads such a chunk.
	ChunkFormat int `json:"chunk_format,omitempty"`

	ID         string           `json:"id"`
	Origin     string           `json:"origin"`
	Generation uint64           `json:"generation"`
	Lineage    []shardstore.Run `json:"lineage,omitempty"`
	Range      span.Range       `json:"range"`
	Reach      span.Range       `json:"reach,omitzero"`
	Records    int64            `json:"records"`
	Blocks     int              `json:"blocks"`
	Fields     []string         `json:"fields,omitempty"`
	Profiles   string           `json:"profiles,omitempty"` // see [encodeProfiles]; the first release wrote none
	Names      expr.Names       `json:"names,omitzero"`
	Stats      packedStats      `json:"stats,omitempty"` // if set, the blocks have statistics too
	Seed       hex64            `json:"seed"`            // of the chunks' checksums
	Files      []file           `json:"files"`           // the tables in order, then Badger's MANIFEST

	bytes    int64 // of manifest.json
	checksum hex64
}

type file struct {
	Name     string `json:"name"`
	Bytes    int64  `json:"bytes"`
	Checksum hex64  `json:"xxh64"`
}

// hex64 is written as xxhsum prints it.
type hex64 uint64

func (h hex64) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%016x", uint64(h)), nil }

func (h *hex64) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 64)
	*h = hex64(n)
	return err
}

// packedStats is written as one Base64 string, which costs almost nothing to parse at startup. If
// [expr.Stats] ever changes how it counts a cell, the manifest's member must be renamed, so that older
// statistics are ignored.
type packedStats expr.PackedStats

func (p packedStats) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, []byte(p)), nil
}

func (p *packedStats) UnmarshalText(text []byte) error {
	data, err := base64.StdEncoding.AppendDecode(make([]byte, 0, 512), text)
	*p = packedStats(data)
	return err
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %w", shardstore.ErrDamaged, fmt.Errorf(format, args...))
}

func incomplete(format string, args ...any) error {
	return fmt.Errorf("%w: %w", shardstore.ErrIncomplete, fmt.Errorf(format, args...))
}

func (m *manifest) encode() ([]byte, error) {
	data, err := json.MarshalIndent(m, "", "  ")
	return withChecksum(bytes.TrimSuffix(data, []byte("\n}"))), err
}

// withChecksum ends the JSON object with a member that holds the checksum of the preceding bytes.
func withChecksum(body []byte) []byte { return slices.Concat(body, ending(xxhash.Sum64(body))) }

func ending(checksum uint64) []byte {
	return fmt.Appendf(nil, "%s\"%016x\"\n}\n", checksumMember, checksum)
}

func decodeManifest(data []byte) (*manifest, error) {
	m := &manifest{Range: span.All(), Reach: span.All(), bytes: int64(len(data))}
	err := jsonv2.Unmarshal(data, m) // twice as fast as encoding/json, which speeds up startup
	// A newer format may differ in everything else, so its version is checked first.
	if m.version() > formatVersion {
		return nil, fmt.Errorf("%s has format version %d, and this timesplice reads up to %d: upgrade it",
			manifestName, m.version(), formatVersion)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, incomplete("%s: %w", manifestName, err)
	} else if err != nil {
		return nil, damaged("%s: %w", manifestName, err)
	}
	last := max(bytes.LastIndex(data, []byte(checksumMember)), 0)
	m.checksum = hex64(xxhash.Sum64(data[:last]))
	if !bytes.Equal(data[last:], ending(uint64(m.checksum))) {
		return nil, damaged("%s doesn't match its checksum", manifestName)
	}
	if m.Records == 0 {
		m.Reach = span.Range{}
	}
	if err := m.check(); err != nil {
		return nil, damaged("%s: %w", manifestName, err)
	}
	return m, nil
}

func (m *manifest) version() int { return max(m.Format, m.ChunkFormat) }

func (m *manifest) check() error {
	switch {
	case m.Format < 1:
		return errors.New("there is no format version")
	case m.ID == "" || m.Origin == "":
		return errors.New("the id or the origin is empty")
	case m.Records < 0 || m.Blocks < 0:
		return errors.New("a count is negative")
	case m.Records > 0 && m.Reach.Empty():
		return errors.New("it has records but no time range for them")
	case len(m.Files) < 2:
		return errors.New("no table is listed")
	}
	// Only these names are ever opened, so none can lead out of the directory.
	for i, f := range m.Files {
		want := tables.ManifestName
		if i < len(m.Files)-1 {
			want = tables.Name(i)
		}
		if f.Name != want {
			return fmt.Errorf("%q is listed where %s belongs", f.Name, want)
		}
	}
	return m.Range.Check()
}

// checkSame compares m with the manifest that its directory has now.
func (m *manifest) checkSame(now *manifest) error {
	if now.checksum != m.checksum {
		return damaged("the directory now holds another shard, %q", now.ID)
	}
	return nil
}

func checkManifestSize(size int64) error {
	if size > maxManifestBytes {
		return damaged("%s is too large, at %d bytes", manifestName, size)
	}
	return nil
}

func (m *manifest) info() shardstore.Info {
	info := shardstore.Info{
		ID: m.ID, Kind: kindName, Origin: m.Origin, Generation: m.Generation, Lineage: slices.Clip(m.Lineage),
		Range: m.Range, Reach: m.Reach, Records: m.Records, Bytes: m.bytes, Fields: slices.Clip(m.Fields),
		GlobalID: true, Copyable: true, Format: m.version(), Stats: expr.PackedStats(m.Stats),
	}
	for _, f := range m.Files {
		info.Bytes += f.Bytes
	}
	return info
}

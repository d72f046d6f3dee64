package native

import (
	"bytes"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/tables"
)

// A manifest is refused as damaged or too new, or else it names only files of its
// own directory and survives being written again.
func FuzzManifest(f *testing.F) {
	seed := manifest{
		Format: formatVersion, ID: "a", Origin: "b", Range: span.All(), Reach: span.At(0), Records: 1, Blocks: 1,
		Fields: []string{"x"}, Files: []file{{Name: tables.Name(0), Bytes: 9}, {Name: tables.ManifestName}},
	}
	data, _ := seed.encode()
	if _, err := decodeManifest(data); err != nil {
		f.Fatal(err)
	}
	f.Add(data[:bytes.LastIndex(data, []byte(checksumMember))])
	f.Fuzz(func(t *testing.T, body []byte) {
		// With a fitting checksum, a change gets as far as the checks behind it.
		for _, data := range [][]byte{body, withChecksum(body)} {
			m, err := decodeManifest(data)
			if err != nil {
				if !errors.Is(err, shardstore.ErrDamaged) && !strings.Contains(err.Error(), "format version") {
					t.Errorf("the error is of no known kind: %v", err)
				}
				continue
			}
			for _, file := range m.Files {
				if !filepath.IsLocal(file.Name) {
					t.Errorf("%q leads out of the directory", file.Name)
				}
			}
			written, _ := m.encode()
			again, err := decodeManifest(written)
			if err != nil || again.ID != m.ID || again.Range != m.Range || again.Reach != m.Reach || again.Records != m.Records {
				t.Errorf("%+v reads back as %+v, %v", m, again, err)
			}
		}
	})
}

package filestore

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
)

func TestRestart(t *testing.T) {
	r := newRig(t, "a.csv", log(0, 3000))
	r.mustOpen()
	r.add(log(3000, 3010))
	before := r.mustOpen()
	r.restart()
	check(t, os.MkdirAll(filepath.Join(r.derived, "left-by-a-crash", "x"), 0o777))
	after := r.mustOpen()
	if r.expectFile(); r.read.Load() > 0 || len(r.derivedNames()) != 3 || after.Stats != before.Stats || after.Stats == "" || *after.Choice != *before.Choice {
		t.Fatalf("a restart read %d bytes, and left %q", r.read.Load(), r.derivedNames())
	}

	r.settings.ID = "none"
	r.restart()
	r.mustOpen()
	if r.expectFile(); len(r.derivedNames()) != 2 {
		t.Fatalf("other settings left %q", r.derivedNames())
	}

	older := r.shard.data.summary
	older.Format--
	r.restart()
	check(t, os.WriteFile(filepath.Join(r.derived, summaryName), []byte(older.encode()), 0o666))
	if r.mustOpen(); r.read.Load() == 0 {
		t.Fatal("what another version derived was used")
	}
}

// spoil damages each derived file whose name matches.
func spoil(t *testing.T, r *rig, pattern string, how func(path string) error) {
	paths, err := filepath.Glob(filepath.Join(r.derived, pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no file matches %s", pattern)
	}
	for _, path := range paths {
		check(t, how(path))
	}
}

func flipBytes(path string) error {
	data, err := os.ReadFile(path)
	for i := len(data) / 2; i < len(data); i += 97 {
		data[i] ^= 1
	}
	return errors.Join(err, os.WriteFile(path, data, 0o666))
}

func TestDerivedFilesAreMadeAgain(t *testing.T) {
	truncate := func(path string) error { return os.Truncate(path, 10) }
	for _, pattern := range []string{"", summaryName, "*/*.sst", "*/manifest.json"} {
		for _, how := range []func(string) error{os.RemoveAll, flipBytes, truncate} {
			for _, restart := range []bool{false, true} {
				if pattern == "" {
					how = os.RemoveAll
				}
				r := newRig(t, "a.csv", log(0, 1100))
				r.mustOpen()
				if spoil(t, r, pattern, how); restart {
					r.restart()
					r.mustOpen()
				}
				r.add(log(1100, 1110)) // the shard still serves its own version
				r.expect(log(0, 1100))
				r.mustOpen()
				spoil(t, r, pattern, how)
				r.add(log(1105, 1120))
				r.mustOpen()
				if r.expectFile(); len(r.derivedNames()) != 1+len(r.shard.data.parts) {
					t.Fatalf("%q is left", r.derivedNames())
				}
			}
		}
	}
}

func TestDamageDuringReads(t *testing.T) {
	const rows = 60_000
	r := newRig(t, "a.csv", log(0, rows))
	r.kind = r.kind.Sharing(native.NewKind(0, 1)).(*Kind) // so that no read comes from the cache
	r.mustOpen()
	want, err := r.records()
	check(t, err)
	var got []shardstore.Record
	visit := func(_ int, record *shardstore.Record) {
		if got = append(got, record.Clone()); len(got) == 10 {
			r.read.Store(0)
			spoil(t, r, "*/*.sst", func(path string) error { return os.Truncate(path, 0) })
		}
	}
	for _, bulk := range []bool{false, true} {
		got = nil
		rows, err := r.shard.Select(t.Context(), new(everything()).Request())
		if check(t, err); bulk {
			check(t, shardstore.Each(rows, visit))
		}
		for record := rows.Next(); record != nil; record = rows.Next() {
			visit(0, record)
		}
		rows.Close()
		if check(t, errors.Join(rows.Err(), sameRecords(got, want))); r.read.Load() == 0 {
			t.Fatal("the damage went unnoticed")
		}
	}

	spoil(t, r, "*/*.sst", flipBytes)
	r.read.Store(0)
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			if got, err := r.records(); err != nil || len(got) != rows {
				t.Errorf("got %d records and %v", len(got), err)
			}
		})
	}
	if readers.Wait(); r.read.Load() != r.shard.Info().Bytes {
		t.Errorf("four readers read %d bytes of %d", r.read.Load(), r.shard.Info().Bytes)
	}

	spoil(t, r, "*/*.sst", flipBytes)
	r.write(strings.ReplaceAll(log(0, rows), "info", "INFO"))
	if _, err := r.records(); err == nil || !strings.Contains(err.Error(), shardstore.ErrChanged.Error()) {
		t.Fatalf("with neither the parts nor their file, a read gave %v", err)
	}
}

func TestUnwritableDirectory(t *testing.T) {
	r := newRig(t, "a.csv", log(0, 10))
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	left := filepath.Join(temp, tempPrefix+"crashed")
	check(t, errors.Join(os.Mkdir(left, 0o700), os.WriteFile(filepath.Join(left, tempLock), nil, 0o600)))
	r.derived = filepath.Join(r.path, "below a file") // permissions wouldn't stop root
	r.mustOpen()
	other := newRig(t, "b.csv", log(0, 5))
	other.derived = ""
	other.mustOpen()
	r.expectFile()
	if dirs, _ := filepath.Glob(filepath.Join(temp, tempPrefix+"*")); len(dirs) != 2 || dirs[0] == left || dirs[1] == left {
		t.Fatalf("two processes have %q", dirs)
	}
	r.close()
	other.close()
	if dirs, _ := filepath.Glob(filepath.Join(temp, tempPrefix+"*")); len(dirs) > 0 {
		t.Fatalf("%q is left", dirs)
	}
}

func TestRemoteFileIsReadWhenNeeded(t *testing.T) {
	r := newRig(t, "a.csv", strings.TrimSpace(log(0, 3000)))
	r.remote, r.age = true, 0
	if info := r.mustOpen(); info.Range != span.All() || r.shard.Verify(t.Context()) != nil || r.shard.Expired() || r.read.Load() > 0 {
		t.Fatalf("opening read %d bytes, and gave %s", r.read.Load(), info.Range)
	}
	if r.expectFile(); r.read.Load() != r.shard.Info().Bytes || !r.shard.Expired() {
		t.Fatalf("the first read took %d bytes of %d", r.read.Load(), r.shard.Info().Bytes)
	}

	r.restart()
	check(t, os.RemoveAll(r.derived))
	info := r.mustOpen()
	if schema, err := r.shard.Profile(t.Context()); err != nil || len(schema.Fields) != 2 || info.Records != 3000 || info.Stats == "" || r.read.Load() > 0 {
		t.Fatalf("after a restart that read %d bytes, it has %+v", r.read.Load(), info)
	}
	r.expectFile()

	r.add("\nsoon\n")
	r.mustOpen()
	_, first := r.records()
	r.restart()
	if again := r.open(); first == nil || again == nil || first.Error() != again.Error() || r.read.Load() > 0 {
		t.Fatalf("a bad row gave %v, and then %v", first, again)
	}
}

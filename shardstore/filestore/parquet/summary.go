package parquet

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// memoryFormat must grow whenever a summary would be written or computed differently.
const memoryFormat = 2

// summary is what a shard knows without its footer, beside its shape.
type summary struct {
	reach   span.Range
	skipped span.Range // the time of the bad rows that are left out, which the last note counts
	records int64
	tail    int64 // the bytes at the end of the file that hold the footer and the page index
	clean   bool  // no row is bad
	stats   expr.PackedStats
	notes   []string
}

// summarize returns what the table knows, and its first bad row if that is known. The first call
// completes the shard's shape.
func (s *shard) summarize(t *table) (sum summary, firstBad error) {
	sum = summary{records: t.Rows, tail: t.tail, clean: true}
	var skipped int64
	for _, p := range t.parts {
		x := p.known()
		sum.reach, sum.clean = sum.reach.Hull(x.reach()), sum.clean && x.checked && x.firstBad == nil
		if skipped, firstBad = skipped+int64(len(x.bad)), cmp.Or(firstBad, x.firstBad); !s.kind.settings.SkipBad {
			sum.reach = sum.reach.Hull(x.badReach)
		} else if x.bad != nil {
			sum.skipped = sum.skipped.Hull(x.badReach)
		}
	}
	if s.schema == nil {
		s.shape = s.shareShape(t)
	}
	for key, part := range s.choice.Guesses() {
		sum.notes = append(sum.notes, fmt.Sprintf("%s %q is a guess, since %s: sql.%s settles it", key, part.Value, part.Doubt, strings.Replace(key, "end_", "time_", 1)))
	}
	if sum.records -= skipped; skipped > 0 {
		sum.notes = append(sum.notes, fmt.Sprintf("bad rows left out: %d; the first is %v", skipped, firstBad))
	} else if s.kind.settings.SkipBad && !sum.clean {
		sum.notes = append(sum.notes, "bad rows are left out, but are counted here: the file hasn't been read yet")
	}
	if skipped == 0 && t.Rows > 0 { // the footer describes the bad rows too
		sum.stats = s.packStats(t)
	}
	return sum, firstBad
}

func (s *shard) packStats(t *table) expr.PackedStats {
	list := make([]expr.Stats, 1, 1+len(t.Fields))
	merge := func(into *expr.Stats, field int) {
		for _, p := range t.parts {
			own := t.newStats(p, field)
			into.Merge(&own)
		}
		if into.Rows() != t.Rows {
			*into = expr.Stats{}
		}
	}
	if s.ID >= 0 {
		merge(&list[0], s.ID)
	}
	for field, d := range s.Columns {
		if d.use != asKey {
			list = append(list, expr.Stats{})
			merge(&list[len(list)-1], field)
		}
	}
	return expr.PackStats(list)
}

// key is a digest of all that a summary depends on.
func (s *shard) key(choice *shardstore.Choice) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %q %d %#v %s", memoryFormat, s.file.Version, s.file.Size, s.kind.settings, choice))
	return base64.RawStdEncoding.EncodeToString(sum[:12])
}

// remember stores the summary, as lines: the key, the shape, the numbers and statistics, and the notes.
// It reports whether it could.
func (s *shard) remember(sum summary) bool {
	if s.memory == nil || s.file.Version == "" {
		return false
	}
	var packed []byte
	for _, n := range [...]int64{
		int64(sum.reach.Start), int64(sum.reach.End), int64(sum.skipped.Start), int64(sum.skipped.End), sum.records, sum.tail, int64(branchless.OneIf(sum.clean)),
	} {
		packed = binary.AppendVarint(packed, n)
	}
	shape, _ := json.Marshal(s.shape) // as in shareShape
	lines := []string{s.key(s.choice), string(shape), base64.RawStdEncoding.EncodeToString(append(packed, sum.stats...))}
	s.memory.KeepLearnt(strings.Join(append(lines, sum.notes...), "\n"))
	return true
}

// recall takes the shape and the summary from the memory, and reports whether it had them.
func (s *shard) recall() bool {
	if s.memory == nil {
		return false
	}
	choice, _ := s.memory.Recall()
	lines := strings.Split(s.memory.Learnt(), "\n")
	if len(lines) < 3 || lines[0] != s.key(&choice) {
		return false
	}
	packed, err := base64.RawStdEncoding.DecodeString(lines[2])
	var numbers [7]int64
	for i := range numbers {
		n, size := binary.Varint(packed)
		if size <= 0 || err != nil {
			return false
		}
		numbers[i], packed = n, packed[size:]
	}
	if s.shape = s.kind.shapes.of(lines[1], choice); s.shape == nil {
		return false
	}
	rangeAt := func(i int) span.Range { return span.Range{Start: span.Time(numbers[i]), End: span.Time(numbers[i+1])} }
	s.summary = summary{rangeAt(0), rangeAt(2), numbers[4], numbers[5], numbers[6] == 1, expr.PackedStats(packed), append([]string(nil), lines[3:]...)}
	return s.skipped.Empty() || s.notes != nil
}

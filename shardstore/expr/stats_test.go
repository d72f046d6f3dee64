package expr

import (
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

// The cells of one set are drawn from a few of these families, so that many sets are regular.
var cellFamilies = [][]string{
	{"0", "1", "7", "-3", "42", "100", "1000", "3141592"},
	{"1.5", "1.50", "-0.25", "0.0", "100.00", "1.300", "7.0", "0.12345678901234567", "123.456789012345678"},
	{"007", "+1", "-0", "1e3", "15e-1", "1.", ".5", "1E2", "0e5"},
	{"9223372036854775807", "-9223372036854775808", "9223372036854775808", "999999999999999999", "-999999999999999999"},
	{"9e999", "1e400", "1e-400", "1e2000", "1" + strings.Repeat("0", 50), "inf", "-Infinity"},
	{"", "NA", " ", "n/a", "NaN", "null", `\N`, "NULL "},
	{"1,300.25", "9,5", "$70.00", " 80", "7 ", "1 300", "CHF 5"},
	{"2024-03-01", "2024-02-29", "2024-03-31 02:30:00", "2024-03-01T00:00:00", "2023-12-31 23:59:59.5"},
	{"2024-03-01T00:00:00Z", "2024-03-01T01:00:00+01:00", "2024-10-27 02:30:00.123456789-07", "1969-12-31T23:59:59Z"},
	{"2023-02-29", "0001-01-01", "9999-12-31 23:59:59", "01/02/2024", "2024-13-01", "2024-03-01 ", "2024-03-xx"},
	{"z1", "z5", "z55", "z9", "z", "é", "z5 ", "a%b"},
	{"true", "false", "t", "no", "[1]", "{}"},
	{strings.Repeat("x", 40), strings.Repeat("x", 41), strings.Repeat("x", 60), strings.Repeat("x", 41) + "y", strings.Repeat("\xff", 50)},
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func randomCells(rng *rand.Rand) []Cell {
	families := [][]string{pick(rng, cellFamilies...), pick(rng, cellFamilies[5], pick(rng, cellFamilies...))}[:1+rng.IntN(2)]
	cells, json, nulls := make([]Cell, 1+rng.IntN(5)), rng.IntN(6), rng.IntN(4) == 0
	for i := range cells {
		if cells[i] = (Cell{pick(rng, pick(rng, families...)...), json == 0 || json == 1 && rng.IntN(2) == 0}); nulls && rng.IntN(2) == 0 {
			cells[i] = Null()
		}
	}
	return cells
}

func randomFormat(rng *rand.Rand, zones []Zone) Format {
	return Format{
		Type: Type(rng.IntN(int(JSON) + 1)), Notation: pick(rng, Plain, Plain, Point, Comma), Order: pick(rng, 0, DayFirst, MonthFirst),
		Padded: rng.IntN(4) == 0, Money: rng.IntN(4) == 0, Zone: pick(rng, zones...),
	}
}

func leafOver(rng *rand.Rand, f Format, cells []Cell) *Expr {
	op, constants := Eq+Op(rng.IntN(int(Misfit-Eq)+1)), []Value(nil)
	for range 3 {
		text := pick(rng, pick(rng, cells...).Text, pick(rng, pick(rng, cellFamilies...)...))
		if op == Like || op == NotLike {
			constants = append(constants, Value{Type: Text, Text: text[:rng.IntN(len(text)+1)] + pick(rng, "%", "%", "", "_", "%5", `\%`)})
		} else if v, ok := f.Constant(text); ok {
			constants = append(constants, v)
		}
	}
	if len(constants) == 0 && op.takesOne() {
		op = NotNull
	}
	return (&Column{Stored: []string{"v"}, Format: f}).Test(op, constants...)
}

// statsOf adds the cells in two parts, and passes the result through its stored form.
func statsOf(t *testing.T, cells []Cell, cut int) *Stats {
	var parts [2]Stats
	var whole, back Stats
	for i, c := range cells {
		parts[min(i/(cut+1), 1)].Add(c, 1)
		whole.Add(c, 1)
	}
	parts[0].Merge(&parts[1])
	if !PackStats([]Stats{whole, parts[0]}).Get(1, &back) || !back.Agrees(&whole) {
		t.Fatalf("%v: merged and stored\n%+v, want\n%+v", cells, back, whole)
	}
	return &back
}

func TestStatsAgreeWithTheCells(t *testing.T) {
	rng, zones := rand.New(rand.NewPCG(1, 0)), make([]Zone, 3)
	if zones[1].UnmarshalText([]byte("Europe/Madrid")) != nil || zones[2].UnmarshalText([]byte("-11:00")) != nil {
		t.Fatal("no zones")
	}
	var verdicts [3]int
	for range 60_000 {
		cells, f := randomCells(rng), randomFormat(rng, zones)
		s := statsOf(t, cells, rng.IntN(len(cells)))
		checkValues(t, s, &f, cells)
		keys := map[uint64]bool{}
		for _, c := range cells {
			keys[Key(c.Text)] = true
		}
		for range 4 {
			leaf, n := leafOver(rng, f, cells), 0
			for _, c := range cells {
				if leaf.Accepts(c) {
					n++
				}
			}
			v := leaf.Decide(func(Part, string) *Stats { return s }, func(_ Part, _ string, key uint64) bool { return keys[key] })
			if verdicts[v]++; v == None && n > 0 || v == All && n < len(cells) {
				t.Fatalf("%s in %+v holds for %d of %#v, but the verdict is %d", leaf, f, n, cells, v)
			}
		}
	}
	if min(verdicts[None], verdicts[All]) < verdicts[Maybe]/10 {
		t.Errorf("too few leaves are decided: %v", verdicts)
	}
}

// Statistics from a file's bounds decide rightly for any cells between those.
func TestExtremesAgreeWithTheCells(t *testing.T) {
	ascending := map[Type][]string{
		Integer: {"-30", "-4", "0", "1", "7", "10", "42", "99", "100", "9223372036854775807"},
		Number:  {"-0.25", "0.00", "1.00", "1.50", "100.00"},
		Float:   {"-1e+25", "-0", "0", "1e-09", "0.5", "1", "7", "1000"},
		Time:    {"1969-12-31T23:59:59Z", "2024-03-01T00:00:00.000000001Z", "2024-03-01T00:00:00.5Z", "2024-03-01T00:00:01Z"},
		Text:    {"", "1", "1.0", "7 ", "NA", "a", "a b", "a!", "a#", "ab", strings.Repeat("x", 41), strings.Repeat("x", 60), "é"},
	}
	rng, decided := rand.New(rand.NewPCG(2, 0)), 0
	for range 30_000 {
		e := Extremes{Type: pick(rng, Integer, Number, Float, Time, Text), Rows: 1 + rng.Int64N(5)}
		e.Suffixed = (e.Type == Integer || e.Type == Text) && rng.IntN(2) == 0
		var between []Cell
		for _, text := range ascending[e.Type] {
			between = append(between, Cell{text, e.Type.Numeric()})
		}
		between = between[rng.IntN(len(between)):]
		between = between[:1+rng.IntN(len(between))]
		e.Least, e.Greatest = between[0], between[len(between)-1]
		cells := make([]Cell, e.Rows)
		for i := range cells {
			switch cells[i] = pick(rng, between...); {
			case i > 0 && rng.IntN(5) == 0:
				cells[i], e.Nulls = Null(), e.Nulls+1
			case i > 0 && e.Type == Float && rng.IntN(4) == 0:
				cells[i] = Cell{Text: "NaN"}
			case e.Suffixed && rng.IntN(3) == 0:
				cells[i] = Cell{Text: cells[i].Text + "#2"}
			}
		}
		e.Nulls = pick(rng, e.Nulls, e.Nulls, -1)
		var s Stats
		if !PackStats([]Stats{e.Stats()}).Get(0, &s) {
			t.Fatalf("%+v can't be stored", e)
		}
		for i := 0; i < 6 && s.Rows() > 0; i++ {
			f, n := Format{Type: pick(rng, e.Type, Type(rng.IntN(int(JSON)+1))), Padded: rng.IntN(8) == 0}, 0
			leaf := leafOver(rng, f, cells)
			for _, c := range cells {
				if leaf.Accepts(c) {
					n++
				}
			}
			if v := leaf.Decide(func(Part, string) *Stats { return &s }, nil); v == None && n > 0 || v == All && n < len(cells) {
				t.Fatalf("%s in %+v holds for %d of %#v, but the verdict from %+v is %d", leaf, f, n, cells, e, v)
			} else if v != Maybe {
				decided++
			}
		}
	}
	if decided < 20_000 {
		t.Errorf("only %d leaves are decided", decided)
	}
}

func checkValues(t *testing.T, s *Stats, f *Format, cells []Cell) {
	count, counted := s.Count(f)
	least, greatest, bounded, exact := s.Bounds(f)
	units, scale, summed := s.Sum(f)
	sum, _ := new(big.Rat).SetString(strconv.FormatInt(units, 10) + "e-" + strconv.Itoa(scale))
	var low, high bool
	for _, c := range cells {
		var v Value
		if fit := f.Read(c, &v); fit == Misfits && counted {
			t.Fatalf("%#v in %+v: counted, although %q misfits", cells, f, c.Text)
		} else if fit != Fits {
			continue
		}
		if count--; bounded && (v.Compare(&least) < 0 || v.Compare(&greatest) > 0) {
			t.Fatalf("%#v in %+v: %s is outside %s to %s", cells, f, v, least, greatest)
		}
		if low, high = low || v == least, high || v == greatest; summed {
			addend, _ := new(big.Rat).SetString(v.Text)
			sum.Sub(sum, addend)
		}
	}
	if counted && count != 0 || exact && (!low || !high) || summed && sum.Sign() != 0 {
		t.Fatalf("%#v in %+v: the count is off by %d, the sum by %s, or %s to %s isn't exact", cells, f, count, sum, least, greatest)
	}
}

func TestStatsDecideRealColumns(t *testing.T) {
	long := strings.Repeat("x", 100)
	for _, c := range []struct {
		cells    string
		as       Type
		op       Op
		constant string
		want     Verdict
	}{
		{"1.5,NA,,80", Number, Gt, "80", None},
		{"1.5,NA,,80", Number, Le, "80", Maybe},
		{"1.5,80", Float, Le, "80", All},
		{"1.5,oops,80", Number, Gt, "80", Maybe},
		{"1,NA,2", Integer, Misfit, "0", None},
		{"2024-03-01,2024-03-02T10:00:00Z,", Time, Lt, "2024-03-01", None},
		{"a" + long + ",b" + long, Text, Gt, "c", None},
		{"z51,z59", Text, Like, "z5%", All},
		{"999,1001", Text, Eq, "5", None},
		{"true,true", Boolean, Eq, "f", None},
	} {
		var s Stats
		for text := range strings.SplitSeq(c.cells, ",") {
			s.Add(Cell{Text: text}, 1)
		}
		column := Column{Stored: []string{"v"}, Format: Format{Type: c.as}}
		constant, _ := column.Constant(c.constant)
		leaf := column.Test(c.op, constant)
		if got := leaf.Decide(func(Part, string) *Stats { return &s }, nil); got != c.want {
			t.Errorf("%s on %s: got %d, want %d", leaf, c.cells, got, c.want)
		}
	}
}

// Filters on disk hold these keys.
func TestKeysStayTheSame(t *testing.T) {
	for text, want := range map[string]uint64{
		"1.50": NumberKey(15, 1), "15e-1": NumberKey(1500, 3), "-0.0": NumberKey(0, 2), "-1200": NumberKey(-1200, 0),
		"0": 0xe220a8397b1dcdaf, "a": 0xd24ec4f1a98c6e5b,
	} {
		if got := Key(text); got != want {
			t.Errorf("%q has the key %x, want %x", text, got, want)
		}
	}
}

func FuzzStats(f *testing.F) {
	var seed Stats
	for _, text := range []string{"1.5", "2024-03-01", "", "z"} {
		seed.Add(Cell{Text: text}, 2)
		f.Add(string(PackStats([]Stats{seed})))
	}
	f.Fuzz(func(t *testing.T, data string) {
		var s, again Stats
		if !PackedStats(data).Get(0, &s) {
			return
		}
		if !PackStats([]Stats{s}).Get(0, &again) || again != s {
			t.Fatalf("%+v reads back as %+v", s, again)
		}
		rng := rand.New(rand.NewPCG(uint64(len(data)), 0))
		for range 20 {
			leafOver(rng, randomFormat(rng, []Zone{{}}), randomCells(rng)).Decide(func(Part, string) *Stats { return &s }, nil)
		}
		s.Merge(&again)
	})
}

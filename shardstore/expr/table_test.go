package expr

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

// cellOf reads a cell of these tests, in which JSON begins with a colon.
func cellOf(text string) Cell {
	rest, json := strings.CutPrefix(text, ":")
	return Cell{rest, json}
}

func tableOf(d Declaration, texts ...string) *Table {
	var s Schema
	for _, text := range texts {
		s.Field("x").Add(cellOf(text))
	}
	return Resolve(&s, Declarations{"x": d})
}

func readAll(c *Column, texts []string) string {
	var values []string
	for _, text := range texts {
		var v Value
		values = append(values, [...]string{"", "null", "misfit"}[c.Read(cellOf(text), &v)])
		if values[len(values)-1] == "" {
			values[len(values)-1] = v.String()
		}
	}
	return strings.Join(values, "|")
}

func TestTypesAndValues(t *testing.T) {
	var berlin Zone
	if err := berlin.UnmarshalText([]byte("Europe/Berlin")); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		cells    string
		declared Declaration
		want     Type
		values   string
		remark   string // in the doubt or the notice
	}{
		{cells: "1|0|-5|:7|NA||:null", want: Integer, values: "1|0|-5|7|null|null|null"},
		{cells: "9223372036854775807|-9223372036854775808|1e3", want: Integer, values: "9223372036854775807|-9223372036854775808|1e3"},
		{cells: "9223372036854775808", want: Number, values: "9223372036854775808"},
		{cells: "1|0.00", want: Number, values: "1|0.00"},
		{cells: "NA|n/a|9,5|120,5|1.300,25|1.300|:1.5", want: Number, values: "null|null|9.5|120.5|1300.25|1300|1.5"},
		{cells: "|1,300.25|$70.00| 80|-$1,000|1 300|\\N|NaN", want: Number, values: "null|1300.25|70.00|80|-1000|1300|null|null"},
		{cells: "1,300,000|1,300", want: Integer, values: "1300000|1300"},
		{cells: "1,300|12", want: Integer, values: "1300|12", remark: "nothing shows"},
		{cells: "1,300|12", declared: Declaration{Decimal: ","}, want: Number, values: "1.300|12"},
		{cells: "1.300|12", want: Number, values: "1.300|12", remark: "could mean 1300"},
		{cells: "1.300|0.125", want: Number, values: "1.300|0.125"},
		{cells: "1.5e-40|2|inf", want: Float, values: "1.5e-40|2|+Inf"},
		{cells: "9,5|9.5", want: Text, values: "9,5|9.5"},
		{cells: "9,5|9.5", declared: Declaration{Type: Number}, want: Number, values: "misfit|9.5", remark: "others with a decimal comma"},
		{cells: "$5|5 €", want: Text, values: "$5|5 €"},
		{cells: "0420|1234|NA", want: Text, values: "0420|1234|NA"},
		{cells: "+4712345678", want: Text, values: "+4712345678"},
		{cells: "0420|3.0|3.5|x", declared: Declaration{Type: Integer}, want: Integer, values: "0420|3.0|misfit|misfit"},
		{cells: "1e400", want: Text, values: "1e400"},
		{cells: "t|1|:false|TRUE|0|", want: Boolean, values: "true|true|false|true|false|null"},
		{cells: "F", want: Text, values: "F"},
		{cells: "F|yes|2", declared: Declaration{Type: Boolean}, want: Boolean, values: "false|true|misfit"},
		{cells: "2024-02-29 13:00:00|2024-02-29T14:00:00+01:00|2024-03-01|infinity", want: Time, values: "2024-02-29T13:00:00Z|2024-02-29T13:00:00Z|2024-03-01T00:00:00Z|9999-12-31T23:59:59.999999Z"},
		{cells: "01/02/2024|02/13/2024", want: Time, values: "2024-01-02T00:00:00Z|2024-02-13T00:00:00Z"},
		{cells: "01/02/2024", want: Time, values: "2024-02-01T00:00:00Z", remark: "order of day and month"},
		{cells: "01.02.2024", want: Time, values: "2024-02-01T00:00:00Z", remark: "with the day first"},
		{cells: "2024-07-01 12:00|1700000000|x", declared: Declaration{TZ: berlin}, want: Time, values: "2024-07-01T10:00:00Z|2023-11-14T22:13:20Z|misfit"},
		{cells: "1.2.10", want: Text, values: "1.2.10"},
		{cells: "2024-123", want: Text, values: "2024-123"},
		{cells: "2024-03", want: Text, values: "2024-03"},
		{cells: "2024-02-30", want: Text, values: "2024-02-30"},
		{cells: ":[1]|:5", want: JSON, values: "[1]|5"},
		{cells: ":[1]|a", want: Text, values: "[1]|a"},
		{cells: "[1]|a", declared: Declaration{Type: JSON}, want: JSON, values: `[1]|"a"`},
		{cells: `{"a": [1, 2]}`, declared: Declaration{Type: JSON}, want: JSON, values: `{"a":[1,2]}`},
		{cells: ":1.5|:9e999|:-9e999", want: Float, values: "1.5|+Inf|-Inf"},
		{cells: "0044-03-15 BC|10000-01-01T00:00:00Z|12345-67-890", declared: Declaration{Type: Time}, want: Time, values: "0001-01-01T00:00:00Z|9999-12-31T23:59:59.999999Z|misfit"},
		{cells: "NA|", want: Text, values: "NA|"},
	} {
		texts := strings.Split(c.cells, "|")
		column := tableOf(c.declared, texts...).Column("x")
		if got := readAll(column, texts); column.Type != c.want || got != c.values {
			t.Errorf("%s is %s %s, want %s %s", c.cells, column.Type, got, c.want, c.values)
		}
		remark := column.Notice
		if column.Doubt != nil {
			remark = column.Doubt.Error()
		}
		if !strings.Contains(remark, c.remark) || c.remark == "" && remark != "" {
			t.Errorf("%s has the remark %q, want %q", c.cells, remark, c.remark)
		}
	}
}

func TestMoneyHasAnyCurrency(t *testing.T) {
	for amounts, want := range map[string]string{
		"$1,234,567.89|-$70.00|($70.00)|CHF- 1’300.25|$.50|NA|kr": "1234567.89|-70.00|-70.00|-1300.25|.50|null|misfit",
		"1.234.567,89 €|-1\u202f300,25 zł|R$ 70,00|kr.50,00-":     "1234567.89|-1300.25|70.00|-50.00",
		"￥1,234,568|￥-300": "1234568|-300",
	} {
		var s Schema
		texts, p := strings.Split(amounts, "|"), s.Field("x")
		p.Add(Cell{Text: WithoutCurrency(texts[0])})
		p.Values |= Money
		p.Declare(Number)
		c := Resolve(&s, nil).Column("x")
		sent, err := Decode(c.Test(NotNull).Append(nil), 1)
		if got := readAll(c, texts); got != want || err != nil || sent.Format != c.Format {
			t.Errorf("%s is %s, want %s (error: %v)", amounts, got, want, err)
		}
	}
}

var samples = strings.Split("0|1|7|-3|:2|2.50|:1.300|1.300|1,300|9,5|1,300.25|1.300,25| 80|$7|€7|007|1e3|1e-40|1e400|1e2000|99999999999999999999|inf|t|:true|yes|"+
	"NA||:null|x|:[1]|2024-03-01|01/02/2024|13/02/2024|02/13/2024|1.2.10|1 300|.5|5.|-|,5", "|")

func TestMisfitsAreForeseen(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 20_000 {
		var texts []string
		for range 1 + random.IntN(3) {
			texts = append(texts, samples[random.IntN(len(samples))])
		}
		d := []Declaration{{}, {}, {Type: Type(1 + random.IntN(7))}, {Decimal: ","}, {Decimal: "."}, {DateOrder: "mdy"}}[random.IntN(6)]
		c := tableOf(d, texts...).Column("x")
		values := readAll(c, texts)
		if strings.Contains(values, "misfit") && (!c.MayMisfit || c.Source == FromValues) {
			t.Fatalf("%q with %+v reads as %s %s", texts, d, c.Type, values)
		}
		for _, text := range texts {
			var v Value
			if c.Read(cellOf(text), &v) == Fits && v.IsDecimal() && v.number.width().widen(c.Width) != c.Width {
				t.Fatalf("%q with %+v has the width %v, which %s exceeds", texts, d, c.Width, v)
			}
		}
	}
}

func TestStoresWiden(t *testing.T) {
	type store struct {
		declares Type
		cells    string
	}
	for _, c := range []struct {
		stores []store
		want   Type
	}{
		{[]store{{Integer, ":1"}, {Boolean, "t"}, {Untyped, "true"}}, Boolean},
		{[]store{{Integer, ":2"}, {Boolean, "t"}}, Text},
		{[]store{{Integer, ":1|oops"}}, Integer},
		{[]store{{Integer, ":1"}, {Untyped, "1.5"}}, Number},
		{[]store{{Number, ":1"}, {Float, ":1"}}, Float},
		{[]store{{Text, "1"}, {Integer, ":1"}}, Text},
		{[]store{{Time, ""}, {Untyped, "2024-03-01"}, {Untyped, "NA"}}, Time},
	} {
		var all Schema
		for _, s := range c.stores {
			p := Profile{Name: "x"}
			for text := range strings.SplitSeq(s.cells, "|") {
				p.Add(cellOf(text))
			}
			if s.declares != Untyped {
				p.Declare(s.declares)
			}
			all.Merge(&Schema{Fields: []Profile{p}})
		}
		if got := Resolve(&all, nil).Column("x"); got.Type != c.want || got.Source != FromStores {
			t.Errorf("%v give %s from %s, want %s", c.stores, got.Type, got.Source, c.want)
		}
	}
}

func TestNames(t *testing.T) {
	s := Schema{Names: Names{Start: []string{"started_at", "note"}}}
	for _, name := range []string{"CustomerID", "Start", "a", "A", "a_2", "customerid", "cust_no", "Note", "NOTE", ""} {
		s.Field(name)
	}
	s.MarkTwins([]string{"a", "A"})
	table := Resolve(&s, Declarations{"customer": {Aliases: []string{"cust_no", "CustomerID"}}, "later": {Type: Float}, "end": {Aliases: []string{"until"}}})
	var got []string
	for _, c := range table.Columns {
		got = append(got, fmt.Sprint(c.Name, c.Aliases, c.Stored))
	}
	want := []string{
		"id[] []", "start[started_at] []", "end[until] []", "customer[cust_no CustomerID] [customer cust_no CustomerID customerid]",
		"fields.Start[] [Start]", "a[] [a]", "A_3[] [A]", "a_2[] [a_2]", "fields.Note[] [Note NOTE]", "fields.[] []", "later[] [later]",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
	if table.Field("A").Name != "A_3" || table.Column("A").Name != "a" || table.Field("start").Name != "fields.Start" || table.Column("STARTED_AT").Part != Start {
		t.Error("a name leads to the wrong column")
	}
	if err := (Declarations{"a": {Aliases: []string{"b"}}, "b": {}}).Check(); err == nil {
		t.Error("two fields share a name")
	}
}

func TestBind(t *testing.T) {
	for _, c := range []struct{ cells, condition, want string }{
		{"NA|n/a|9,5|120,5|1.300,25", "> 50", "120,5|1.300,25"},
		{"|1,300.25|$70.00| 80|7", "< 50", "7"},
		{":1|t|f|:false", "= true", ":1|t"},
		{":1|:0", "= true", ":1"},
		{"2024-02-29 13:00:00|2024-02-29 11:00:00", "> 2024-02-29T12:00:00Z", "2024-02-29 13:00:00"},
		{"2023-12-31|2024-01-01", ">= 2024", "2024-01-01"},
		{"9|10|abc|", "> 9", "10"},
		{"9|09|abc", "= 9", "9|09"},
		{"9|10|abc", "> a", "abc"},
		{"1|NA|", "= NA", "NA"},
		{"1|NA|", "!= NA", "1"},
		{"1|2", "> abc", "error"},
	} {
		texts := strings.Split(c.cells, "|")
		op, constant, _ := strings.Cut(c.condition, " ")
		leaf := &Expr{Op: Op(slices.Index(opNames[:], op)), Field: "X"}
		leaf.Value, _ = Format{}.Constant(constant)
		bound, _, err := tableOf(Declaration{}, texts...).Bind(leaf, time.Now())
		got := "error"
		if err == nil {
			got = strings.Join(slices.DeleteFunc(texts, func(text string) bool {
				return !bound.Eval(func(leaf *Expr) bool { return leaf.Field == "x" && leaf.Accepts(cellOf(text)) })
			}), "|")
		}
		if got != c.want {
			t.Errorf("x %s over %s gives %s, want %s", c.condition, c.cells, got, c.want)
		}
	}
}

func TestANameWithTwoMeaningsIsAmbiguous(t *testing.T) {
	only, among := []string{"x"}, []string{"y", "x"}
	for _, c := range []struct {
		names    Names
		field    string
		declared Declarations
		want     string
	}{
		{Names{Start: only}, "x", nil, "start"},
		{Names{Start: among}, "z", nil, "start"},
		{Names{Start: only, End: only}, "z", nil, "start"},
		{Names{Start: among}, "x", nil, "the start in some sources and a field in others"},
		{Names{End: []string{"x", "end"}}, "X", nil, "the end in some sources and a field in others"},
		{Names{ID: only}, "x", nil, "the id in some sources and a field in others"},
		{Names{Start: among, End: only}, "z", nil, "the start in some sources and the end in others"},
		{Names{Start: among}, "x", Declarations{"start": {Aliases: only}}, "start"},
		{Names{Start: among}, "x", Declarations{"x": {}}, "x"},
	} {
		s := Schema{Names: c.names}
		s.Field(c.field)
		table := Resolve(&s, c.declared)
		column, err := table.Column("x"), table.Ambiguous["x"]
		if column != nil && (column.Name != c.want || err != nil) || column == nil && !strings.Contains(fmt.Sprint(err), " is "+c.want) {
			t.Errorf("with %v, the field %s and %v, x is %+v, %v, want %s", c.names, c.field, c.declared, column, err, c.want)
		}
	}
}

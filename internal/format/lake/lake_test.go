package lake

import (
	"strings"
	"testing"
)

func TestFields(t *testing.T) {
	for dir, want := range map[string]string{
		"":                                    "",
		"trips/2024":                          "",
		"year=2024/raw/month=01":              "year:2024 month:01",
		"at=2024-01-01 00%3A00%3a00/a%2Fb=c+": "at:2024-01-01 00:00:00 a/b:c+",
		"a=100%/b=%4/c=%zz/d=%41":             "a:100% b:%4 c:%zz d:A",
		"a=1/b=2/A=3":                         "b:2 A:3",
		"a=1/a=NULL/b=__HIVE_DEFAULT_PARTITION__/c=null": "c:null",
		"a=/=b/c=d=e/f=%FF/g=%C3%85":                     "a: c:d=e f:\uFFFD g:Å",
	} {
		var got []string
		for _, f := range Fields(dir) {
			got = append(got, f.Name+":"+f.Value)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %s", dir, got, want)
		}
	}
}

func TestHidden(t *testing.T) {
	for want, names := range map[bool]string{true: ".a _a _a/ _a=b .a=b/ a.tmp/ a.csv.tmp-1 _a=b.tmp/", false: "a_ a.tmpl a=b _a=b/"} {
		for path := range strings.FieldsSeq(names) {
			if name, isDir := strings.CutSuffix(path, "/"); Hidden(name, func() bool { return isDir }) != want {
				t.Errorf("%s: want %t", path, want)
			}
		}
	}
}

func TestTemporary(t *testing.T) {
	for want, names := range map[bool]string{
		true:  "a.csv.part a.parquet.crdownload a.CRC year=2024_$folder$ a.csv._COPYING_ part-0.inprogress.12ab ~$book.xlsx a.csv~",
		false: "part-0.parquet a.part.csv parts home=~ host=a.download kind=spare.part",
	} {
		for name := range strings.FieldsSeq(names) {
			if Temporary(name) != want {
				t.Errorf("%s: want %t", name, want)
			}
		}
	}
}

// A folder may be skipped only if nothing below it matches.
func TestPatternSkipsOnlyFoldersWithoutMatches(t *testing.T) {
	for _, p := range []Pattern{"", "*.csv", "**/*.csv", "a/*/x.csv", "a/**", "{a,b}/x.csv", "{a/b,b}/x.csv", "[ab]/b/*"} {
		for _, dir := range []string{"a", "b", "c", "a/b", "a/b/c"} {
			for _, rest := range []string{"/x.csv", "/b/x.csv"} {
				if p.Matches(dir+rest) && !p.MayMatchBelow(dir) {
					t.Errorf("%s matches %s, but skips %s", p, dir+rest, dir)
				}
			}
		}
	}
	if Pattern("a/**").MayMatchBelow("b") || Pattern("*.csv").MayMatchBelow("a") || Pattern("a/[").Check() == nil {
		t.Error("a folder without matches is read, or a malformed pattern is accepted")
	}
}

package xlsx

import "testing"

func TestFormats(t *testing.T) {
	for want, codes := range map[string][]string{
		"2024-03-01":          {"m/d/yy", `[$-409]mmmm\ d", "yyyy;@`, "MMM", `yyyy"年"m"月"`, "[$-F800]dddd"},
		"2024-03-01 00:00:00": {"dd.mm.yyyy hh:mm", "h:mm AM/PM"},
		"1088448:00:00":       {"[h]:mm", "[mm]:ss"},
		"45352":               {"General", "0.00E+00", `#,##0 "days"`, `[Red]0\h`, `_-* #,##0\ [$USD]_-`, "@", "0%", ""},
		"0045352":             {"0000000"},
	} {
		for _, code := range codes {
			if got := parseFormat(code).show("45352", false); got != want {
				t.Errorf("%s shows %s, want %s", code, got, want)
			}
		}
	}
}

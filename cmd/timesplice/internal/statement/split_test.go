package statement

import (
	"fmt"
	"testing"
)

func TestSplit(t *testing.T) {
	for script, want := range map[string]string{
		"":                             "[] false",
		" ; -- a;\n# b;\n/* c; */ ;":   "[] false",
		"a;b":                          "[{a 1} {b 1}] true",
		"-- it's\n\na\n;\nb; -- done":  "[{a\n 3} {b 5}] false",
		`a ';' "\";" 'it''s;';`:        `[{a ';' "\";" 'it''s;' 1}] false`,
		"a `;\\`; b /* ; */ c # ;\n;":  "[{a `;\\` 1} {b /* ; */ c # ;\n 1}] false",
		"a ';":                         "[{a '; 1}] true",
		`a '\`:                         `[{a '\ 1}] true`,
		"a; /*/ b;":                    "[{a 1} {/*/ b; 1}] true",
		"/*!40101 SET NAMES utf8 */;é": "[{/*!40101 SET NAMES utf8 */ 1} {é 1}] true",
	} {
		if got := fmt.Sprint(Split(script)); got != want {
			t.Errorf("%q gives %q, want %q", script, got, want)
		}
	}
}

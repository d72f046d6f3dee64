//go:build gms_pure_go

package sql_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
)

// The console completes the functions, and quotes only the names that need it.
func TestTheConsoleKnowsTheWords(t *testing.T) {
	source := string(must(os.ReadFile("../../../api/internal/console/web/sqlwords.js")))
	find := func(pattern string) string { return regexp.MustCompile(pattern).FindStringSubmatch(source)[1] }
	functions, reserved := strings.Fields(find("const functions = .*`([^`]+)`")), strings.Fields(find("const reserved = .*`([^`]+)`"))
	reservedForm := regexp.MustCompile(find(`const reservedForm = /(.*)/`))

	session := newFixture(t).NewSession(sql.Client{})
	ask := func(text string) string { return render(session.Query(t.Context(), text, nil)) }
	for _, name := range dialect.Functions() {
		if !slices.Contains(functions, name) {
			t.Errorf("the console lacks the function %s", name)
		}
	}
	for _, name := range functions {
		if got := ask("EXPLAIN SELECT " + name + "(1)"); strings.Contains(got, "is not allowed") {
			t.Errorf("the console offers %s: %s", name, got)
		}
	}
	for id := range 1 << 16 {
		word := sqlparser.KeywordString(id)
		if word == "" || word[0] == '_' || slices.Contains(reserved, word) || reservedForm.MatchString(word) {
			continue
		}
		text := fmt.Sprintf("WITH `%s` AS (SELECT 7 AS `%[1]s`) SELECT %[1]s, max(%[1]s.%[1]s) FROM %[1]s WHERE %[1]s = 7 GROUP BY %[1]s", word)
		if got := ask(text); !strings.Contains(got, "7 | 7") {
			t.Errorf("the console doesn't quote %s: %s", word, got)
		}
	}
}

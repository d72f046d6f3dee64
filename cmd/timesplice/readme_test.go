//go:build unix && gms_pure_go

package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

func TestTheREADMEsFirstQuery(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "bash")
	shown := regexp.MustCompile("(?s)```console\n\\$ (.*?\"\n)(.*?)```").FindStringSubmatch(manual(t, "../README.md"))
	if shown == nil {
		t.Fatal("the README shows no query")
	}
	const files = `printf 'started_at,fare\n2024-01-31 23:59,9.00\n' > 2024-01.csv
printf 'started_at,fare\n2024-02-01 00:00,9.25\n2024-02-29 08:00,12.50\n' > 2024-02.csv
printf 'started_at,fare\n2024-03-10 17:30,4.50\n' > 2024-03.csv
`
	outputs, err := follow(t, []step{{commands: files + strings.ReplaceAll(shown[1], "\n$ ", "\n")}})
	if err != nil || !strings.HasSuffix(outputs[0], shown[2]) {
		t.Errorf("%v:\n%s", err, outputs[0])
	}
}

//go:build unix && gms_pure_go

// The pages that are tested here need the SQL engine.

package main

import (
	"strings"
	"testing"
)

func TestGuideToSQL(t *testing.T) {
	t.Parallel()
	followPage(t, manual(t, "guide-sql.md"), []string{"curl", "sqlite3", "psql", "mariadb"}, scratchDatabase(t)...)
}

// readmeExample returns the README's step that has the given text.
func readmeExample(t *testing.T, text string) step {
	firstScreen, _, _ := strings.Cut(manual(t, "../README.md"), "\n## ")
	for _, s := range stepsOf(t, firstScreen) {
		if strings.Contains(s.commands, text) {
			return s
		}
	}
	t.Fatalf("the README's first screen lacks %q", text)
	return step{}
}

// markdown writes a step as a page would show it.
func (s step) markdown() string {
	return "```sh\n" + s.commands + "```\n```text\n" + s.output + "```\n"
}

func TestTheREADMEsFolder(t *testing.T) {
	t.Parallel()
	example := readmeExample(t, "timesplice sql")
	example.commands = `mkdir exports
printf 'started_at,fare\n2024-01-31 23:59,9.00\n' > exports/2024-01.csv
printf 'started_at,fare\n2024-02-01 00:00,9.25\n2024-02-29 08:00,12.50\n' > exports/2024-02.csv
printf 'started_at,fare\n2024-03-10 17:30,4.50\n' > exports/2024-03.csv
` + example.commands
	followPage(t, example.markdown(), nil)
}

// The example runs in front of the two servers of the guide to metrics. The query needs both.
func TestTheREADMEsPrometheusServers(t *testing.T) {
	t.Parallel()
	servers := stepsOf(t, manual(t, "guide-metrics.md"))[0].commands
	example := strings.TrimSpace(readmeExample(t, "kind: prometheus").commands)
	followPage(t, step{
		commands: servers + example + ` > serve.log 2>&1 & server=$!
until curl -sfo /dev/null http://127.0.0.1:7480/readyz; do sleep 0.2; done
promtool query instant --time 2024-01-01T04:30:00Z http://127.0.0.1:7480 'increase(requests_total[1h])'
kill $server $old $new; wait $server $old $new
`,
		output: "{} => 3600 @[1704083400]\n",
	}.markdown(), []string{"curl", "prometheus", "promtool"})
}

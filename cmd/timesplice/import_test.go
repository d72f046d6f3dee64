package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
)

func TestReleaseImportsAreRepeatedWithoutChange(t *testing.T) {
	files := fstest.MapFS{}
	for name, text := range map[string]string{ // synthetic; each top folder is one command
		"trips/a.jsonl":             syntheticTrips("a", 0, 50, ""),
		"repeats/a.csv":             "started_at,ended_at,n\n2024-03-01 10:00,2024-03-01 11:00,1\n2024-03-01 10:00,2024-03-01 11:00,1\n2024-03-02 10:00,,2\n",
		"clock/a.csv":               "Report\n\nDate;Time;Level\n13.03.2024;10:00;1,5\n13.03.2024;11:00;2,5\n",
		"units/a.csv":               "time,wind\nUTC,m/s\n2024-03-01T10:00:00Z,3\n2024-03-01T11:00:00Z,4\n",
		"zones/a.csv":               "time,tz,updated\n2024-03-01 10:00,Europe/Oslo,2024-04-01\n2024-03-01 11:00,UTC,2024-04-02\n",
		"headerless/a.csv":          "2024-03-01 10:00,7\n2024-03-01 11:00,8\n",
		"orders/dots.csv":           "date,n\n03.04.2024,1\n",
		"orders/day.csv":            "date,n\n13/04/2024,2\n",
		"orders/month.csv":          "date,n\n04/14/2024,3\n",
		"constant/a.csv":            "start,created_at\n2024-03-01 10:00,2024-01-01 09:00\n",
		"constant/b.csv":            "start,created_at\n2024-03-02 10:00,2024-01-02 09:00\n2024-03-03 10:00,2024-01-03 09:00\n",
		"below/run=3/a.csv":         "time,n\n2024-03-01,1\n",
		"below/run=3/b.csv":         "time,n\n2024-03-02,2\n",
		"column/site=01/a.jsonl":    `{"time":"2024-03-01","site":1}` + "\n",
		"column/site=02/a.jsonl":    `{"time":"2024-03-01","site":2}` + "\n",
		"calendar/month=03/a.csv":   "time,n\n2024-03-01,1\n",
		"calendar/month=04/a.csv":   "time,n\n2024-04-01,1\n",
		"key/seen=2024-03-01/a.csv": "seen,n\n2024-03-01,1\n",
		"key/seen=2024-03-02/a.csv": "seen,n\n2024-03-02,1\n",
	} {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	forEachRelease(t, func(t *testing.T, release binary) {
		from, dir := t.TempDir(), t.TempDir()
		writeFiles(t, from, files)
		commands := make(map[string][]string)
		for name := range files {
			dataset, _, _ := strings.Cut(name, "/")
			commands[dataset] = append(commands[dataset], filepath.Join(from, name))
		}
		for dataset, names := range commands {
			args := append([]string{"import", dataset, "--data", dir}, names...)
			release.run(t, "", args...)
			if out, err := exec.Command(string(currentBinary), args...).CombinedOutput(); err != nil || !strings.Contains(string(out), "no shard written") {
				t.Errorf("%s: %v\n%s", dataset, err, out)
			}
		}
	})
}

// The files are longer than the sample, so most rows are read in parallel.
func TestImportedFoldersKeepTheirFields(t *testing.T) {
	t.Parallel()
	var rows strings.Builder
	rows.WriteString("time,n\n")
	for i := range 3000 {
		fmt.Fprintf(&rows, "%d,1\n", on(0)+int64(i))
	}
	dir, file := t.TempDir(), &fstest.MapFile{Data: []byte(rows.String())}
	writeFiles(t, dir, fstest.MapFS{"d/lake/site=north/a.csv": file, "d/lake/site=south/a.csv": file})
	lake := filepath.Join(dir, "d", "lake")
	byGlob, _ := filepath.Glob(filepath.Join(lake, "*", "*"))
	for _, names := range [][]string{{lake}, byGlob} {
		currentBinary.run(t, "", append([]string{"import", "d", "--data", dir}, names...)...)
		out, err := exec.Command(string(currentBinary), "query", "d", "--data", dir, "--count", "--where", "site=south").Output()
		if strings.TrimSpace(string(out)) != "3000" {
			t.Errorf("after importing %s, the count is %s, %v", names, out, err)
		}
	}
}

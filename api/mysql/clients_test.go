//go:build gms_pure_go

package mysql_test

import (
	"context"
	"flag"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

var update = flag.Bool("update", false, "write the clients' output into testdata")

// compare runs a client, whose output must be that in a file of testdata.
func compare(t *testing.T, cmd *exec.Cmd, name string) {
	got, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, got)
	}
	if *update {
		check(t, os.WriteFile("testdata/"+name, got, 0o644))
	} else if want := must(os.ReadFile("testdata/" + name)); string(got) != string(want) {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func (f *fixture) mariadb(args ...string) *exec.Cmd {
	return exec.Command(testenv.Program(f, "mariadb"), append([]string{
		"--no-defaults", "--host", f.host, "--port", f.port, "--user", "anyone", "--password=" + adminToken, "--default-character-set=utf8mb4",
	}, args...)...)
}

func TestMariaDBClient(t *testing.T) {
	f := newFixture(t)
	cmd := f.mariadb("--table", "--force", "--unbuffered", "--show-warnings", "timesplice")
	cmd.Stdin = strings.NewReader(string(must(os.ReadFile("testdata/mariadb.sql"))))
	compare(t, cmd, "mariadb.out")

	if out, err := f.mariadb("--execute", "status").CombinedOutput(); err != nil || !strings.Contains(string(out), "anyone@127.0.0.1") {
		t.Errorf("status: %v\n%s", err, out)
	}
}

// On a terminal, the client also fetches names for completion, and sends KILL QUERY at Ctrl-C.
func TestMariaDBClientOnATerminal(t *testing.T) {
	f := newFixture(t)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, testenv.Program(t, "script"), "--quiet", "--return", "--command", "exec "+strings.Join(f.mariadb("timesplice").Args, " "), os.DevNull)
	cmd.Env = append(os.Environ(), "MYSQL_HISTFILE="+os.DevNull, "TERM=dumb")
	keys, allow := must(cmd.StdinPipe()), must(cmd.StdoutPipe())
	check(t, cmd.Start())
	var seen string
	await := func(text string) {
		for buffer := make([]byte, 4096); !strings.Contains(seen, text); {
			n, err := allow.Read(buffer)
			if seen += string(buffer[:n]); err != nil {
				t.Fatalf("the client never printed %q:\n%s", text, seen)
			}
		}
		_, seen, _ = strings.Cut(seen, text)
	}
	const prompt = "[timesplice]> "
	await("-timesplice timesplice")
	await(prompt)
	must(keys.Write([]byte("SELECT sum(ride\t) FROM trips;\n")))
	await("307")
	await(prompt)
	<-f.hang(func() string { must(keys.Write([]byte(slowQuery + ";\n"))); return "" })
	must(keys.Write([]byte("\x03")))
	await("ERROR 1317")
	await(prompt)
	must(keys.Write([]byte("quit\n")))
	check(t, cmd.Wait())
}

func TestLoginMethods(t *testing.T) {
	for transport, f := range map[string]*fixture{"--skip-ssl": newFixture(t), "--ssl": newFixture(t, withTLS)} {
		for _, method := range []string{"mysql_native_password", "caching_sha2_password", "mysql_clear_password"} {
			for token, want := range map[string]string{readerToken: "trips\n", "wrong": "ERROR 1045 (28000)", "": "ERROR 1045 (28000)"} {
				out, _ := f.mariadb(transport, "--default-auth", method, "--password="+token, "--skip-column-names", "--execute", "SHOW TABLES").CombinedOutput()
				if !strings.HasPrefix(string(out), want) {
					t.Errorf("%s %s with %q: %s", transport, method, token, out)
				}
			}
		}
	}
}

func TestPandas(t *testing.T) {
	const python = "/usr/bin/python3" // which has Debian's modules
	if exec.Command(python, "-c", "import importlib.util as u; assert all(map(u.find_spec, ['pandas', 'sqlalchemy', 'pymysql']))").Run() != nil {
		testenv.Lack(t, "python3-pandas, python3-sqlalchemy and python3-pymysql")
	}
	compare(t, exec.Command(python, "testdata/read_pandas.py", "mysql+pymysql://anyone:"+adminToken+"@"+newFixture(t).address()+"/timesplice"), "pandas.out")
}

func TestJDBC(t *testing.T) {
	const jar = "/usr/share/java/mariadb-java-client.jar"
	if _, err := os.Stat(jar); err != nil {
		testenv.Lack(t, "libmariadb-java")
	}
	testenv.Program(t, "javac")
	url := "jdbc:mariadb://" + newFixture(t).address() + "/timesplice?user=anyone&password=" + adminToken
	compare(t, exec.Command(testenv.Program(t, "java"), "-XX:TieredStopAtLevel=1", "-Duser.timezone=UTC", "-Dfile.encoding=UTF-8", "-Dstdout.encoding=UTF-8", "-cp", jar, "testdata/Browse.java", url), "jdbc.out")
}

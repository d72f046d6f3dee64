//go:build gms_pure_go

package mysql_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/api/mysql"
)

func withTLS(_ *api.Options, opts *mysql.Options) {
	s := httptest.NewTLSServer(nil) // for its certificate
	defer s.Close()
	opts.TLS = &tls.Config{Certificates: s.TLS.Certificates}
}

func TestValuesAreTheSameInTextAndBinary(t *testing.T) {
	f := newFixture(t)
	c := f.connect(adminToken, "parseTime=true")
	for text, want := range map[string]string{
		"SELECT id, start, end, zone, fare, riders, member FROM trips WHERE id IN ('b', 'd', 'e') AND 1 = ? ORDER BY id": "" +
			"b 2024-01-20T09:00:00Z 2024-01-20T09:10:00Z 🚲 7.25 2 0; " +
			"d 2024-02-03T10:20:00.000005Z 2024-02-03T10:40:00Z east 0.10 4 <nil>; " +
			"e 2024-03-09T23:59:59Z <nil> <nil> <nil> 300 0",
		"SELECT start, date(start), n, ratio, doc FROM odd WHERE 1 = ? ORDER BY start": "" +
			`0001-01-01T00:00:00Z 0001-01-01T00:00:00Z 9007199254740993 0.1 {"a": 1}; ` +
			"9999-12-31T23:59:59.999999Z 9999-12-31T00:00:00Z -1 1e+300 [1]",
		"SELECT count(*), sum(fare), max(riders) > 200, NULL, '', 18446744073709551615 FROM trips WHERE 1 = ?": "5 119.85 1 <nil>  18446744073709551615",
		"SELECT CAST(zone AS BINARY), timediff(end, start) FROM trips WHERE id = 'a' AND 1 = ?":                "Nørrebro 00:30:00...",
		"SELECT id FROM trips WHERE 0 = ?": "",
	} {
		f.expect(c, want, text, 1)
		f.expect(c, want, strings.Replace(text, "?", "1", 1))
	}
	f.expect(f.connect(adminToken, ""), "0001-01-01 00:00:00.000000", "SELECT min(start) FROM odd")
}

func TestColumnTypes(t *testing.T) {
	f := newFixture(t)
	rows := must(f.connect(adminToken, "").QueryContext(t.Context(), "SELECT t.id, t.end, fare, riders, member, ratio, doc FROM trips t, odd"))
	defer rows.Close()
	var got []string
	for _, c := range must(rows.ColumnTypes()) {
		precision, scale, _ := c.DecimalSize()
		nullable, _ := c.Nullable()
		got = append(got, fmt.Sprintf("%s(%d,%d) %t", c.DatabaseTypeName(), precision%math.MaxInt64, scale%math.MaxInt64, nullable))
	}
	const want = "TEXT(0,0) false, DATETIME(6,6) true, DECIMAL(38,2) true, BIGINT(0,0) true, TINYINT(0,0) true, DOUBLE(0,0) true, JSON(0,0) true"
	if got := strings.Join(got, ", "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestParameters(t *testing.T) {
	f := newFixture(t)
	c := f.connect(adminToken, "maxAllowedPacket=0") // so that the driver asks for the limit, and sends long data
	f.expect(c, `-5 18446744073709551615 0.25 1 it's \ <nil> x`, "SELECT ?, ?, ?, ?, ?, ?, ?", -5, uint64(math.MaxUint64), 0.25, true, `it's \`, nil, []byte("x"))
	f.expect(c, "d", "SELECT id FROM trips WHERE start = ?", time.Date(2024, 2, 3, 10, 20, 0, 5000, time.UTC))
	f.expect(c, "c", "SELECT id FROM trips WHERE fare > ? AND fare < ?", "99.999", "100.001")
	f.expect(c, "c", "SELECT id FROM trips WHERE fare > ? AND fare < ?", 99.999, 100.001)
	f.expect(c, "first", "SELECT id FROM odd WHERE start < ?", time.Date(1, 1, 2, 0, 0, 0, 0, time.UTC))
	f.expect(c, "c :v1; d :v1", "WITH t AS (SELECT id FROM trips WHERE zone = ?) SELECT id, ':v1' FROM t ORDER BY id LIMIT ?", "east", 5)

	long := must(c.PrepareContext(t.Context(), "SELECT length(?) + ?"))
	defer long.Close()
	for _, size := range []int{3 << 20, 5 << 20, 1 << 20, 10} {
		var got int
		err := long.QueryRowContext(t.Context(), strings.Repeat("x", size), 1).Scan(&got)
		if tooLong := size > 4<<20; (err != nil) != tooLong || !tooLong && got != size+1 {
			t.Errorf("a parameter of %d bytes: %d, %v", size, got, err)
		}
	}
}

func TestARowLargerThanAPacket(t *testing.T) {
	f := newFixture(t)
	var first, second []byte
	check(t, f.connect(adminToken, "").QueryRowContext(t.Context(), "SELECT repeat('x', 9000000), repeat('y', 9000000)").Scan(&first, &second))
	if string(first) != strings.Repeat("x", 9_000_000) || string(second) != strings.Repeat("y", 9_000_000) {
		t.Errorf("got %d and %d bytes", len(first), len(second))
	}
}

func TestErrorsHaveMySQLsNumbers(t *testing.T) {
	f := newFixture(t)
	c := f.connect(adminToken, "")
	for text, want := range map[string]string{
		"SELECT ? FORM trips x":                     "Error 1064 (42000): syntax error at line 1, column 15...",
		"SELECT ?, faer FROM trips":                 `Error 1054 (42S22): unknown column "faer"...`,
		"SELECT ? FROM nothing":                     "Error 1146 (42S02)...",
		"SELECT ?, (SELECT id FROM trips)":          "Error 1242 (42000)...",
		"SELECT ?; SELECT 2":                        "Error 1105 (42000): a second statement...",
		"SELECT ? INTO OUTFILE 'out'":               "Error 1105 (42000): INTO is not allowed...",
		"SELECT ? -- " + strings.Repeat("x", 1<<20): "Error 1104 (42000): the statement is longer...",
	} {
		f.expect(c, want, text, 1)
		f.expect(c, want, strings.Replace(text, "?", "1", 1))
	}
	f.expect(c, "Error 1065 (42000)...", "-- nothing")
	f.expect(c, "Error 1049 (42000)...", "USE other")
	f.expect(c, "Error 1105 (42000): this kind of statement...", "LOAD DATA LOCAL INFILE 'in' INTO TABLE trips")
	f.expect(c, "Error 1153 (08S01)...", "SELECT 1 -- "+strings.Repeat("x", 3<<20))
}

func TestSeveralStatements(t *testing.T) {
	f := newFixture(t)
	c := f.connect(adminToken, "multiStatements=true")
	f.expect(c, "; ;; 2", "SELECT ''; SET @n = 2; SELECT ';'; SELECT @n; -- the end")
	f.expect(c, "1; Error 1146...", "SELECT 1; SELECT * FROM nothing; SET @n = 3")
	f.expect(c, "2", "SELECT @n")
}

func TestTokens(t *testing.T) {
	for params, adjust := range map[string]func(*api.Options, *mysql.Options){"": func(*api.Options, *mysql.Options) {}, "tls=skip-verify": withTLS} {
		f := newFixture(t, adjust)
		for _, token := range []string{"", "wrong", adminToken + "x"} {
			if _, err := f.dial(token, params); !strings.HasPrefix(fmt.Sprint(err), "Error 1045 (28000)") {
				t.Errorf("the password %q: %v", token, err)
			}
		}
		eventually(t, "the refusals are counted", func() bool { return f.metric(`http_requests_total{code="401",method="connect",route="mysql"}`) == 3 })
		f.expect(f.connect(adminToken, params), "faulty; odd; trips", "SHOW TABLES")
		c := f.connect(readerToken, params)
		f.expect(c, "trips", "SELECT DISTINCT table_name FROM information_schema.columns WHERE table_schema = ?", "timesplice")
		f.expect(c, "Error 1146...", "SELECT * FROM odd")
		if _, err := f.dial(adminToken, ""); params != "" && !strings.HasPrefix(fmt.Sprint(err), "Error 3159") {
			t.Errorf("without TLS: %v", err)
		}
	}
	open := newFixture(t, withoutTokens)
	open.expect(open.connect("", ""), "5", "SELECT count(*) FROM trips")
	open.expect(open.connect("anything", ""), "5", "SELECT count(*) FROM trips")
}

func TestAShardThatFailsMidway(t *testing.T) {
	f := newFixture(t)
	c := f.connect(adminToken, "")
	f.expect(c, "19999", slowQuery)
	f.shard.fails.Store(true)
	for _, got := range []string{answer(t.Context(), c, "SELECT id FROM faulty"), answer(t.Context(), c, "SELECT id FROM faulty WHERE 1 = ?", 1)} {
		if last := got[strings.LastIndex(got, "r; ")+1:]; !strings.HasPrefix(got, "r; r; ") || !strings.HasPrefix(last, "; Error 1105 (HY000)") || !strings.Contains(last, "the disk broke") {
			t.Errorf("the result begins with %.20q and ends with %q", got, last)
		}
	}
	f.expect(c, "5", "SELECT count(*) FROM trips")
	if !f.logged("[WARN]", "mysql: request failed", "status=aborted", "the disk broke") || f.metric(`http_requests_total{code="aborted",method="execute",route="mysql"}`) != 1 {
		t.Error("the failure wasn't logged or counted")
	}
}

func TestCancellation(t *testing.T) {
	f := newFixture(t)
	c := f.connect(adminToken, "")
	id := answer(t.Context(), c, "SELECT connection_id()")
	result := f.hang(func() string { return answer(t.Context(), c, slowQuery) })
	f.expect(f.connect(readerToken, ""), "Error 1094...", "KILL QUERY "+id)
	f.expect(f.connect(adminToken, ""), "", "KILL QUERY "+id)
	if got := <-result; !strings.HasPrefix(got, "Error 1317 (70100)") {
		t.Errorf("after KILL QUERY: %s", got)
	}
	f.expect(c, "1", "SELECT 1")

	f.shard.hangs.Store(false)
	ctx, disconnect := context.WithCancel(t.Context())
	result = f.hang(func() string { return answer(ctx, c, slowQuery) })
	disconnect()
	<-result
	eventually(t, "the scan is cancelled", func() bool { return f.shard.hanging.Load() == 0 })
}

func TestShutdown(t *testing.T) {
	for drain, want := range map[time.Duration]string{time.Hour: "19999", time.Millisecond: "invalid connection"} {
		f := newFixture(t, func(_ *api.Options, opts *mysql.Options) { opts.DrainTimeout = drain })
		idle, busy := f.connect(adminToken, ""), f.connect(adminToken, "")
		result := f.hang(func() string { return answer(t.Context(), busy, slowQuery) })
		go f.stop()
		eventually(t, "the idle connection is closed", func() bool { return idle.PingContext(t.Context()) != nil })
		f.shard.hangs.Store(drain < time.Hour)
		if got := <-result; got != want {
			t.Errorf("with %s to finish: %s", drain, got)
		}
	}
}

func TestLimitsAndLogAreThoseOfHTTP(t *testing.T) {
	f := newFixture(t, func(opts *api.Options, _ *mysql.Options) {
		opts.MaxRequests, opts.MaxHeldBytes, opts.SlowQuery = 1, 1<<20, time.Nanosecond
	})
	busy, c := f.connect(adminToken, ""), f.connect(readerToken, "")
	result := f.hang(func() string { return answer(t.Context(), busy, slowQuery) })
	f.expect(c, "Error 1041 (HY000): the server is busy...", "SELECT 1")
	if got := f.try(http.MethodGet, "/v1/datasets", "").Code; got != http.StatusServiceUnavailable || c.PingContext(t.Context()) != nil {
		t.Errorf("HTTP got %d during a statement, or a ping was refused", got)
	}
	f.shard.hangs.Store(false)
	<-result
	check(t, busy.PingContext(t.Context())) // so its request has ended
	f.expect(busy, "Error 1104 (42000)...", "SELECT start, repeat(id, 1000) AS x FROM faulty ORDER BY x, start DESC")
	check(t, busy.PingContext(t.Context()))

	f.expect(c, "2", "SELECT count(*) FROM trips WHERE start < '2024-01-15' OR start = '2024-01-20 09:00'")
	check(t, c.PingContext(t.Context()))
	if !f.logged("mysql: slow query", "request_id=", "FROM trips WHERE", "token=reader", "asked=1", "skipped=2") {
		t.Errorf("the log lacks the slow query:\n%s", &f.log)
	}
}

func TestPreparedStatementsAreLimited(t *testing.T) {
	f := newFixture(t)
	c := f.connect(adminToken, "")
	for range 4 {
		must(c.PrepareContext(t.Context(), "SELECT 1 -- "+strings.Repeat("x", 1_000_000)))
	}
	f.expect(c, "Error 1461...", "SELECT ? -- "+strings.Repeat("x", 1_000_000), 1)
	f.expect(c, "1", "SELECT ?", 1)
}

func TestDeleteNeedsTheRole(t *testing.T) {
	f := newFixture(t)
	const text = "DELETE FROM trips WHERE zone = ?"
	f.expect(f.connect(readerToken, ""), "Error 1142 (42000)...", text, "east")
	c := f.connect(adminToken, "")
	if deleted := must(must(c.ExecContext(t.Context(), text, "east")).RowsAffected()); deleted != 2 {
		t.Errorf("%d records were deleted", deleted)
	}
	f.expect(c, "a; b; e", "SELECT id FROM trips ORDER BY id")
}

func TestRollbackSaysWhatItCantUndo(t *testing.T) {
	f := newFixture(t)
	c := f.connect(adminToken, "multiStatements=true")
	const refusal = "Error 1105 (42000): ROLLBACK can't undo DELETE..."
	for _, step := range [][2]string{
		{"DELETE FROM trips WHERE id = 'a'", ""},
		{"BEGIN; DELETE FROM trips WHERE id = 'b'", refusal},
		{"BEGIN; DELETE FROM trips WHERE id = 'none'", ""},
		{"SET autocommit = 0; DELETE FROM trips WHERE id = 'c'; COMMIT", ""},
		{"DELETE FROM trips WHERE id = 'd'", refusal},
	} {
		must(c.ExecContext(t.Context(), step[0]))
		f.expect(c, step[1], "ROLLBACK")
	}
}

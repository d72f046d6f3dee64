package api

import (
	"encoding/json"
	"io"
	"math"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const sqlParams = "q format raw explain limit"

// maxFirstRowsBytes ends a reply with a limit early, since it is held in memory.
const maxFirstRowsBytes = 16 << 20

func (s *server) answerSQL(r *request) error {
	if r.Method == http.MethodPost {
		if err := s.readStatement(r); err != nil {
			return err
		}
	}
	out := output{r.mediaType(), math.MaxInt, r.flag("raw")}
	if r.flag("explain") {
		if r.state.trace.Explain(); out.mediaType != wire.JSON {
			r.reject("only JSON has a place for explain: ask for format=json")
		}
	}
	limit := r.number("limit", maxPageRecords)
	if limit > 0 && out.mediaType != wire.JSON {
		r.reject("only JSON can say that limit has left rows out: ask for format=json, or write LIMIT in the statement")
	}
	if r.state.query = r.params.Get("q"); strings.TrimSpace(r.state.query) == "" {
		r.reject("q is missing: give a statement, as in ?q=SHOW+TABLES, or post it as the body")
	}
	if r.err != nil {
		return r.err
	}
	// With a DELETE, limit would seem to bound what is deleted.
	result, err := s.sql.Query(r.Context(), sql.Statement{Text: r.state.query, Grant: r.state.grant, ReadOnly: r.Method != http.MethodPost || limit > 0})
	if err != nil {
		return err
	}
	defer result.Close()
	if limit > 0 {
		return r.sendFirstRows(result, limit)
	}
	return s.streamResult(r, out, result)
}

// sendFirstRows sends nothing until the reply is complete, so a late failure is an ordinary error.
func (r *request) sendFirstRows(result sql.Result, limit int) error {
	enc, err := render.RowEncoding(r.Context(), wire.JSON, result.Columns(), false)
	if err != nil {
		return err
	}
	buf, memory, row := enc.Header, quota.NewMeter(r.Context()), result.Next()
	for ; row != nil && limit > 0 && len(buf) < maxFirstRowsBytes; row, limit = result.Next(), limit-1 {
		if buf, err = enc.Append(buf, row); err != nil {
			return err
		}
		if err := memory.Reach(int64(cap(buf))); err != nil {
			return err
		}
	}
	if err := result.Err(); err != nil {
		return err
	}
	buf, _ = enc.End(buf) // it only closes the list
	if buf, err = r.appendSQLStats(buf, result, row != nil); err != nil {
		return err
	}
	respond.Bytes(r.w, http.StatusOK, wire.JSON, buf)
	return nil
}

func (s *server) streamResult(r *request, out output, result sql.Result) error {
	enc, err := render.RowEncoding(r.Context(), out.mediaType, result.Columns(), out.raw)
	if err != nil {
		return err
	}
	rows := stream[[]expr.Value]{output: out, Encoding: enc, next: func() ([]expr.Value, bool, error) {
		if row := result.Next(); row != nil {
			return row, true, nil
		}
		return nil, false, result.Err()
	}}
	if out.mediaType == wire.JSON {
		rows.notices = func(bool) ([]string, error) { return nil, nil } // they are in the body
		rows.End = func(dst []byte) ([]byte, error) {
			dst, _ = enc.End(dst) // it only closes the list
			return r.appendSQLStats(dst, result, false)
		}
		return rows.send(s, r)
	}
	var early []string
	rows.notices = func(bool) ([]string, error) {
		early = slices.Clone(result.Stats().Notices)
		return early, nil
	}
	if err := rows.send(s, r); err != nil {
		return err
	}
	wire.SetLateNotices(r.w.Header(), slices.DeleteFunc(slices.Clone(result.Stats().Notices), func(notice string) bool { return slices.Contains(early, notice) }))
	return nil
}

// appendSQLStats closes the result, and ends its JSON reply.
func (r *request) appendSQLStats(dst []byte, result sql.Result, more bool) ([]byte, error) {
	stats := result.Stats()
	result.Close() // a shard that is still being read isn't in the trace yet
	report := wire.SQLStats{More: more, Asked: stats.Asked, Notices: wire.List(stats.Notices)}
	if t := r.state.trace; t.Explaining() {
		report.Explain = t.Report()
	}
	members, err := json.Marshal(report)
	if err != nil {
		return dst, err
	}
	return append(append(append(dst, ','), members[1:]...), '\n'), nil
}

// readStatement adds the body to the parameters. It goes by the content, since curl calls every
// body a form, and no statement begins as JSON or a form does.
func (s *server) readStatement(r *request) error {
	body := s.body(r)
	if err := body.Open(r.w, r.Request); err != nil {
		return err
	}
	var content strings.Builder
	_, err := io.Copy(&content, body)
	if err := body.Explain(err); err != nil {
		return err
	}
	switch text := content.String(); {
	case strings.TrimSpace(text) == "":
	case strings.TrimSpace(text)[0] == '{':
		r.addParams(r.parseJSONParams(text))
	case formStart.MatchString(text):
		r.addParams(r.parseForm(text))
	default:
		r.addParams(url.Values{"q": {text}})
	}
	return r.err
}

func (r *request) parseJSONParams(text string) url.Values {
	var members map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &members); err != nil {
		r.reject(`the body isn't JSON such as {"q": "SHOW TABLES"}: %v`, err)
	}
	params := url.Values{}
	for name, value := range members {
		var text string
		if json.Unmarshal(value, &text) != nil {
			text = string(value)
		}
		params.Set(name, text)
	}
	return params
}

var (
	formStart  = regexp.MustCompile(`^\w+=`)
	formField  = regexp.MustCompile(`&(` + strings.ReplaceAll(sqlParams, " ", "|") + `)=`)
	formEscape = regexp.MustCompile(`%2[56Bb]`)
)

// parseForm reads a form. One with spaces wasn't encoded, as by curl -d 'q=SELECT a + b'. It is
// taken as written, since decoding it would drop the plus sign and give another valid statement.
func (r *request) parseForm(text string) url.Values {
	if text = strings.TrimSpace(text); !strings.ContainsAny(text, " \t\n") {
		params, err := url.ParseQuery(strings.ReplaceAll(text, ";", "%3B"))
		if err != nil {
			r.reject("the form can't be read: %v", err)
		}
		return params
	}
	if escape := formEscape.FindString(text); escape != "" {
		r.reject("the form has both spaces and %s, so it may be encoded or not: use curl's --data-urlencode, or post the statement without q=", escape)
	}
	params := url.Values{}
	for text != "" {
		field, rest := text, ""
		if at := formField.FindStringIndex(text); at != nil {
			field, rest = text[:at[0]], text[at[0]+len("&"):]
		}
		name, value, _ := strings.Cut(field, "=")
		params.Add(name, value)
		text = rest
	}
	return params
}

package descriptor

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/base/timetext"
)

// Julian is the [SQL.TimeUnit] of Julian days.
const Julian = "julian"

// SQL is the section "sql" of a descriptor or of dataset.yaml: which table holds the
// records, and how to read it. Empty settings are detected.
type SQL struct {
	Table     string `yaml:"table"`
	Start     string `yaml:"start"`
	End       string `yaml:"end"`
	ID        string `yaml:"id"`
	TZ        string `yaml:"tz"`
	TimeUnit  string `yaml:"time_unit"`
	Epoch     string `yaml:"epoch"`
	DateOrder string `yaml:"date_order"`
	SkipBad   bool   `yaml:"skip_bad"`

	// These apply only to the files that are read as an import reads them.
	Duration  string `yaml:"duration"`
	Header    string `yaml:"header"`
	Layout    string `yaml:"time_format"`
	Separator string `yaml:"separator"`
	Encoding  string `yaml:"encoding"`
	Sheet     string `yaml:"sheet"` // if empty, Table names the sheet
}

// Check returns an error if the settings can't be right for any table.
func (s SQL) Check() error {
	_, layoutErr := timetext.ParseLayout(s.Layout)
	line, _ := strconv.Atoi(s.Header)
	switch _, isEpoch := timetext.ParseEpoch(s.Epoch); {
	case layoutErr != nil:
		return fmt.Errorf("time_format %w", layoutErr)
	case line < 1 && s.Header != "" && s.Header != "none":
		return errors.New("header must be the number of a line, from 1, or none")
	case s.End != "" && s.Duration != "":
		return errors.New("give end or duration, not both")
	case !isEpoch:
		return errors.New("epoch must be a year such as 1601, or a date such as 1980-01-06")
	case !slices.Contains([]string{"", "s", "ms", "us", "100ns", "ns", Julian}, s.TimeUnit):
		return errors.New("time_unit must be s, ms, us, 100ns, ns or julian")
	case !slices.Contains([]string{"", "dmy", "mdy", "ymd"}, s.DateOrder):
		return errors.New("date_order must be dmy, mdy or ymd")
	}
	return nil
}

// WithSettingNames returns a message of the importer with its flags replaced by the matching
// settings.
func WithSettingNames(err error) string {
	return strings.NewReplacer("--start", "sql.start", "--end", "sql.end", "--id", "sql.id", "--tz", "sql.tz",
		"--date-order", "sql.date_order", "--time-unit", "sql.time_unit", "--epoch", "sql.epoch",
		"--duration", "sql.duration", "--header", "sql.header", "--time-format", "sql.time_format",
		"--separator", "sql.separator", "--encoding", "sql.encoding").Replace(err.Error())
}

// Or returns s with its empty settings taken from o.
func (s SQL) Or(o SQL) SQL {
	return SQL{
		cmp.Or(s.Table, o.Table), cmp.Or(s.Start, o.Start), cmp.Or(s.End, o.End), cmp.Or(s.ID, o.ID),
		cmp.Or(s.TZ, o.TZ), cmp.Or(s.TimeUnit, o.TimeUnit), cmp.Or(s.Epoch, o.Epoch), cmp.Or(s.DateOrder, o.DateOrder),
		s.SkipBad || o.SkipBad, cmp.Or(s.Duration, o.Duration), cmp.Or(s.Header, o.Header), cmp.Or(s.Layout, o.Layout),
		cmp.Or(s.Separator, o.Separator), cmp.Or(s.Encoding, o.Encoding), cmp.Or(s.Sheet, o.Sheet),
	}
}

func (s *SQL) keys() field {
	return section(map[string]field{
		"table": text(&s.Table), "start": text(&s.Start), "end": text(&s.End), "id": text(&s.ID), "epoch": text(&s.Epoch),
		"tz": text(&s.TZ), "time_unit": text(&s.TimeUnit), "date_order": text(&s.DateOrder), "skip_bad": boolean(&s.SkipBad),
	})
}

// setDatabaseURL moves the credentials out of the URL of a database server. It requires a
// host and fills in the port, so that neither comes from the environment.
func (d *Descriptor) setDatabaseURL(key, text string) error {
	malformed := fmt.Errorf("the value must look like %s://user@host:%s/database, with special characters percent-encoded", d.kind.Schemes[0], d.kind.Port)
	u, err := url.Parse(text)
	if err != nil || !slices.Contains(d.kind.Schemes, u.Scheme) {
		return malformed
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil || u.Hostname() == "" && query.Get("host") == "" || u.Fragment != "" || u.User == nil && strings.Contains(u.EscapedPath(), "@") {
		return malformed
	}
	password, _ := u.User.Password()
	for into, text := range map[*secret]string{
		&d.basic.username: cmp.Or(query.Get("user"), u.User.Username()), &d.basic.password: cmp.Or(query.Get("password"), password),
	} {
		if text != "" {
			err = cmp.Or(err, into.set(secret{key: key, text: text}))
		}
	}
	query.Del("user")
	query.Del("password")
	if u.Port() == "" && query.Get("port") == "" {
		query.Set("port", d.kind.Port)
	}
	u.User, u.Path, u.RawQuery = nil, cmp.Or(u.Path, "/"), strings.ReplaceAll(query.Encode(), "+", "%20")
	d.url = u
	return err
}

// checkDatabase refuses keys for databases in an HTTP descriptor, and the reverse.
func (d *Descriptor) checkDatabase() error {
	switch database := d.kind.Schemes != nil; {
	case !database && d.SQL != SQL{}:
		return fmt.Errorf("the key sql is not for the kind %s", d.Kind)
	case !database:
		return nil
	case !d.basic.username.given():
		return errors.New("the descriptor names no user: put one in url or in basic_auth")
	case d.token.given() || len(d.headers)+len(d.ForwardHeaders) > 0 || d.oauth != nil || d.sigv4 != nil || !reflect.DeepEqual(d.transport, defaultTransport()):
		return errors.New("tokens, headers, proxies and tls_config are for HTTP: put TLS settings such as sslmode in the url")
	}
	return d.SQL.Check()
}

// Database returns the URL of a database server, without user and password.
func (d *Descriptor) Database() string { return d.url.String() }

// Login returns the user and password. It reads their files, if any, on each call.
func (d *Descriptor) Login() (user, password string, err error) {
	if user, err = d.basic.username.read(); err == nil {
		password, err = d.basic.password.read()
	}
	return user, password, err
}

package layout

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
)

// doubt is a detected table or column that may be the wrong one. Stores with the same
// doubt share a notice.
type doubt struct {
	key, value string
	other      string // what other stores use instead; empty for a guess
}

// store is an entry that has a choice.
type store struct {
	name string
	info *shardstore.Info
}

// choiceNotices names the stores whose table or columns are a guess, or differ from those of
// the other stores. The notices cover all time, since another choice may move records anywhere.
func (l *Layout) choiceNotices() (notices []shardstore.Notice) {
	var stores []store
	for _, e := range l.Entries {
		if info := e.Latest(); e.Err == nil && !e.Remote() && info.Choice != nil && (info.Choice.Table.By != "" || info.Choice.End.By != "") { // a service has neither
			stores = append(stores, store{e.Name, info})
		}
	}
	slices.SortFunc(stores, func(a, b store) int { return strings.Compare(a.name, b.name) })
	all := summarize(stores)
	names, reasons := map[doubt][]string{}, map[doubt]string{}
	for _, s := range stores {
		for d, reason := range all.doubtsOf(s.info) {
			names[d], reasons[d] = append(names[d], s.name), cmp.Or(reasons[d], reason)
		}
	}
	for d, in := range names {
		where := strings.Join(in[:min(len(in), 3)], ", ")
		if len(in) > 3 {
			where += fmt.Sprintf(" and %d more", len(in)-3)
		}
		text := fmt.Sprintf("in %s, the %s %q %s. To confirm or change it, set sql.%[2]s in %[5]s or in a descriptor", where, d.key, d.value, reasons[d], settings.FileName)
		notices = append(notices, shardstore.Notice{Range: span.All(), Text: strings.ToValidUTF8(text, "\uFFFD")})
	}
	slices.SortFunc(notices, byText)
	return notices
}

// choiceChanged reports whether [Layout.choiceNotices] must look at a store again.
func choiceChanged(before, after *shardstore.Info) bool {
	return after.Choice != nil && (before.Choice == nil || *before.Choice != *after.Choice || !slices.Equal(before.Fields, after.Fields))
}

// usage is the tables and columns that the stores of a dataset use.
type usage struct {
	starts, ends []string                      // the distinct columns
	byTable      map[string][]*shardstore.Info // the stores that use each table
	commonest    string                        // the table that most stores use
}

func summarize(stores []store) usage {
	u := usage{byTable: map[string][]*shardstore.Info{}}
	for _, s := range stores {
		info, c := s.info, s.info.Choice
		if c.Start.By == "" { // the table has never had a row
			continue
		}
		if u.starts, u.ends = append(u.starts, c.Start.Value), append(u.ends, c.End.Value); c.Table.By == "" { // a file
			continue
		}
		u.byTable[c.Table.Value] = append(u.byTable[c.Table.Value], info)
		if len(u.byTable[c.Table.Value]) > len(u.byTable[u.commonest]) {
			u.commonest = c.Table.Value
		}
	}
	slices.Sort(u.starts)
	slices.Sort(u.ends)
	u.starts, u.ends = slices.Compact(u.starts), slices.Compact(u.ends)
	return u
}

// doubtsOf returns the doubts about one store, each with its reason.
func (u usage) doubtsOf(info *shardstore.Info) map[doubt]string {
	c, doubts := info.Choice, map[doubt]string{}
	for key, part := range c.Guesses() {
		doubts[doubt{key: key, value: part.Value}] = "is a guess, since " + part.Doubt
	}
	if common := u.byTable[u.commonest]; len(common) > 0 && c.Table.By != "" && c.Table.Value != u.commonest && c.Table.By != shardstore.BySetting &&
		!slices.ContainsFunc(common, func(other *shardstore.Info) bool { return similarColumns(info, other) }) {
		doubts[doubt{"table", c.Table.Value, u.commonest}] = fmt.Sprintf("is read, but %s has its records in %q, which has other columns", common[0].ID, u.commonest)
	}
	compare := func(key string, own shardstore.Chosen, used []string) {
		for _, other := range used {
			if own.By != shardstore.BySetting && own.By != "" && other != own.Value && containsAll(info.Fields, strings.Split(other, "+")) {
				doubts[doubt{key, own.Value, other}] = fmt.Sprintf("is used, although there is also %q, which is the %s in other stores", other, key)
			}
		}
	}
	compare("start", c.Start, u.starts)
	compare("end", c.End, u.ends)
	// Of JSON and Parquet, only "id" is taken for the id. SQL ignores case, and gives the hash for ID.
	i := slices.IndexFunc(info.Fields, func(name string) bool { return name != "id" && strings.EqualFold(name, "id") })
	if i >= 0 && c.Table.By == "" && cmp.Or(c.ID.Value, "none") == "none" && c.ID.By != shardstore.BySetting {
		doubts[doubt{"id", "none", info.Fields[i]}] = fmt.Sprintf("is used, so %s in SQL is a hash of the row, and the column is `fields.%[1]s`", info.Fields[i])
	}
	return doubts
}

// similarColumns reports whether two stores have the same start column, and one has all the fields of the other.
func similarColumns(a, b *shardstore.Info) bool {
	return (a.Choice.Start.By == "" || a.Choice.Start.Value == b.Choice.Start.Value) && (containsAll(a.Fields, b.Fields) || containsAll(b.Fields, a.Fields))
}

func containsAll(all, some []string) bool {
	return !slices.ContainsFunc(some, func(name string) bool { return !slices.Contains(all, name) })
}

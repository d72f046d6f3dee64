package detect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// SampleRows is how many of a table's first rows detection reads.
const SampleRows = 200

// candidate is a table under consideration, with the text of its first rows once it is sampled.
type candidate struct {
	*table.Table
	sample [][]string
}

func (t *candidate) empty() bool { return len(t.sample) == 0 }

// chooseTable returns the table that holds the records, with its sample.
func (c *chooser) chooseTable(ctx context.Context, d table.Dialect) (*candidate, error) {
	tables, err := d.Tables(ctx, c.run)
	if err != nil || len(tables) == 0 {
		return nil, cmp.Or(err, sql.Unusable("the database has no table"))
	}
	all := make([]*candidate, len(tables))
	for i, t := range tables {
		all[i] = &candidate{Table: t}
	}
	var cause error // why no table was detected
	q := question{known: recall(c.Settings.Table, c.before.Table), fromSibling: func(sibling choice) chosen {
		if slices.ContainsFunc(all, func(t *candidate) bool { return t.Name == sibling.Table.Value }) {
			return sibling.Table
		}
		return chosen{}
	}}
	switch q.known.By {
	case "":
		q.detected, cause = c.detectTable(ctx, all, false)
	case shardstore.BySetting:
		q.known.Value, err = c.namedTable(ctx, all)
	default:
		q.known.Value, err = c.rememberedTable(ctx, all)
		if err == nil && c.before.Start.By == "" { // the remembered table has never had a row
			if own, _ := c.detectTable(ctx, all, false); own.By != "" && own.Value != q.known.Value {
				q.known = guess(q.known.Value, "%q has had rows with times before it", own.Value)
			}
		}
	}
	if err != nil || cause != nil && !errors.Is(cause, shardstore.ErrDamaged) {
		return nil, errors.Join(err, cause)
	}
	answer, rival := c.decide(q)
	if rival != "" {
		if q.known.By == "" { // store the guess, so that the sibling is refused too
			c.Memory.Keep(choice{Table: answer})
		}
		return nil, sql.Unusable("the table with the records may be %q, or %q as in another store of the dataset: name it with sql.table", answer.Value, rival)
	} else if answer.Value == "" {
		return nil, cause
	}
	t := all[slices.IndexFunc(all, func(t *candidate) bool { return t.Name == answer.Value })]
	sampled, err := c.sample(ctx, t)
	if t.Choice.Table, t.Choice.Mark = answer, t.mark(); t.Name != c.before.Table.Value && t.mark() != c.before.Mark {
		c.before = choice{}
	}
	return sampled, err
}

// namedTable returns the exact name of the table that sql.table refers to.
func (c *chooser) namedTable(ctx context.Context, all []*candidate) (string, error) {
	name := c.Settings.Table
	called := slices.DeleteFunc(slices.Clone(all), func(t *candidate) bool {
		return !strings.EqualFold(t.Name, name) && !strings.EqualFold(strings.ReplaceAll(t.Relation, `"`, ""), name)
	})
	switch {
	case len(called) == 0:
		return "", sql.Unusable("sql.table names %q, but the tables are %s", name, listTables(all))
	case slices.ContainsFunc(called, func(t *candidate) bool { return t.Name == name }):
		return name, nil
	}
	best, err := c.detectTable(ctx, called, true)
	return best.Value, err
}

// rememberedTable returns the current name of the table that was chosen last time.
func (c *chooser) rememberedTable(ctx context.Context, all []*candidate) (string, error) {
	name := c.before.Table.Value
	identity, _, _ := strings.Cut(c.before.Mark, "/")
	same := slices.IndexFunc(all, func(t *candidate) bool { return t.Identity != "" && t.Identity == identity })
	switch {
	case same >= 0 && strings.HasSuffix(all[same].Name, "."+name): // now shadowed by a table of the same name in another schema
		return all[same].Name, nil
	case slices.ContainsFunc(all, func(t *candidate) bool { return t.Name == name }):
		return name, nil
	case same >= 0:
		if err := c.describe(ctx, all[same]); err != nil || all[same].mark() == c.before.Mark {
			return all[same].Name, err
		}
	}
	return "", sql.Unusable("the database has been served from the table %q, which is gone or may no longer be read, and the tables are %s: "+
		"restore that table, or name another with sql.table", name, listTables(all))
}

// mark identifies a table across a rename. It combines the database's id for the table, which
// may be reused, with a checksum of the column names.
func (t *candidate) mark() string {
	return fmt.Sprintf("%s/%x", t.Identity, crc32.ChecksumIEEE(fmt.Append(nil, table.ColumnNames(t.Columns))))
}

// detectTable returns the table that has times. Tables with rows rank before empty ones, and then tables
// before views. The answer is a guess if another table may get times later. If all candidates are empty,
// it returns one with an empty By, so that the choice isn't remembered.
func (c *chooser) detectTable(ctx context.Context, tables []*candidate, named bool) (chosen, error) {
	if named && len(tables) == 1 {
		return byData(tables[0].Name), nil
	}
	var ranks [4][]*candidate
	var possible, rivals, bookkeeping, lastResorts []*candidate
	anyRows := false
	for _, t := range tables {
		if t.View && len(ranks[0]) > 0 {
			continue
		}
		sampled, err := c.sample(ctx, t)
		switch {
		case err != nil && (len(tables) == 1 || !errors.Is(err, shardstore.ErrDamaged)):
			return chosen{}, err
		case err != nil:
			continue
		case !named && t.isBookkeeping():
			bookkeeping = append(bookkeeping, t)
			continue
		}
		possible = append(possible, t)
		found, err := sampled.infer(c.options())
		if found.LastResort {
			lastResorts = append(lastResorts, t)
		}
		fits := err == nil && !found.LastResort || c.Settings.Start == "" && (found.Timely || len(t.ranges()) > 0) || t.hidesTimes()
		if fits {
			rank := 0
			if sampled.empty() {
				rank += 2
			}
			if t.View {
				rank++
			}
			ranks[rank] = append(ranks[rank], t)
		}
		rival := fits || c.Settings.Start == "" && len(found.Starts) > 0
		if anyRows = anyRows || rival && !sampled.empty(); rival && !t.View {
			rivals = append(rivals, t)
		}
	}
	for _, best := range append(ranks[:], rivals) { // tables with an uncertain start rank last
		if len(best) == 0 {
			continue
		}
		others := slices.DeleteFunc(slices.Clone(rivals), func(t *candidate) bool { return t == best[0] })
		switch {
		case len(best) == 1 && len(others) == 0:
			return byData(best[0].Name), nil
		case !anyRows && !slices.ContainsFunc(best, (*candidate).hidesTimes):
			return chosen{Value: best[0].Name}, nil
		case len(best) == 1:
			return guess(best[0].Name, "%s may come to hold times too", listTables(others)), nil
		}
		return chosen{}, sql.Unusable("the tables %s all have times: name one with sql.table", listTables(best))
	}
	switch {
	case len(possible) == 1: // choosing its columns will give a more specific error
		return byData(possible[0].Name), nil
	case len(lastResorts) == 1:
		return guess(lastResorts[0].Name, "no column of any table is named like a start"), nil
	case len(possible) == 0 && len(bookkeeping) > 0:
		return chosen{}, sql.Unusable("the database has only the bookkeeping tables %s: if one holds the records, name it with sql.table", listTables(bookkeeping))
	}
	return chosen{}, sql.Unusable("none of the tables %s has a start time: name one with sql.table, and its column with sql.start", listTables(tables))
}

// hidesTimes reports whether a column that the user may not read seems to hold times.
func (t *candidate) hidesTimes() bool {
	found, _ := ingest.Infer(table.ColumnNames(t.Hidden), nil, ingest.Options{})
	return len(found.Starts) > 0 || slices.ContainsFunc(t.Hidden, func(c table.Column) bool { return c.Temporal || c.Range.Name != "" })
}

func listTables(tables []*candidate) string {
	var names []string
	for _, t := range tables {
		names = append(names, t.Name)
	}
	return table.ListNames(names)
}

func (c *chooser) describe(ctx context.Context, t *candidate) error {
	if t.From = t.Relation; t.Columns != nil {
		return nil
	}
	if err := t.Describe(ctx, c.run, t.Table); err != nil || len(t.Columns) == 0 {
		return cmp.Or(err, sql.Unusable("table %q has no column", t.Name))
	}
	return nil
}

// sample returns a copy of t with its columns and first rows.
func (c *chooser) sample(ctx context.Context, t *candidate) (*candidate, error) {
	if err := c.describe(ctx, t); err != nil {
		return nil, err
	}
	sampled := &candidate{Table: t.Table}
	err := c.run(ctx, sql.Concat("SELECT ", t.SelectList(), " FROM ", t.From, " LIMIT ", sql.Param(int64(SampleRows))), func(row []any) error {
		cells := make([]string, len(row))
		for i, value := range row {
			text := sql.AsText(value)
			cells[i] = strings.Clone(text[:min(len(text), 200)])
			if _, likely := timetext.LikelyJulian(text); likely {
				cells[i] = "1000000000" // the importer's detection doesn't know Julian days, so give it a Unix time
			} else if table.FarTime.MatchString(text) {
				cells[i] = "9999-12-31 00:00:00"
			}
		}
		sampled.sample = append(sampled.sample, cells)
		return nil
	})
	return sampled, err
}

// bookkeepingTables are the tables that migration and replication tools keep beside the data.
const bookkeepingTables = `schema_migrations ar_internal_metadata django_migrations south_migrationhistory
	flyway_schema_history databasechangelog databasechangeloglock goose_db_version gorp_migrations alembic_version
	_prisma_migrations knex_migrations knex_migrations_lock sequelizemeta sequelizedata typeorm_metadata
	__diesel_schema_migrations _sqlx_migrations seaql_migrations refinery_schema_history
	__efmigrationshistory __efmigrationslock __migrationhistory schemaversions versioninfo
	__drizzle_migrations kysely_migration kysely_migration_lock mikro_orm_migrations pgmigrations d1_migrations
	atlas_schema_revisions doctrine_migration_versions phinxlog play_evolutions migratehistory aerich
	_yoyo_migration _yoyo_log _yoyo_version yoyo_lock grdb_migrations room_master_table android_metadata
	_sqlite_migrations _litestream_seq _litestream_lock`

// bookkeepingSchemas are the PostgreSQL schemas that belong to such tools.
const bookkeepingSchemas = "sqitch hdb_catalog graphile_migrate supabase_migrations pgroll _timescaledb_catalog _timescaledb_config"

// bookkeepingColumns are the words found in the column names of other migration tables.
const bookkeepingColumns = `id version name migration set batch file filename script description type checksum hash md5
	dirty success state status rank sequence number up down sql by timestamp time date at on
	applied apply executed execution installed inserted created updated migrated run ran`

func inList(word, list string) bool { return slices.Contains(strings.Fields(list), word) }

// isBookkeeping reports whether the table is a tool's record of schema migrations. Such a table
// is served only if a setting names it. The columns are checked too, so that a table of bird
// migrations isn't mistaken for one.
func (t *candidate) isBookkeeping() bool {
	schema, name, qualified := strings.Cut(strings.ToLower(t.Name), ".")
	if !qualified {
		schema, name = "", schema
	}
	if inList(name, bookkeepingTables) || inList(schema, bookkeepingSchemas) {
		return true
	}
	suggestive := strings.Contains(name, "migration") || strings.Contains(name, "schema_version") || strings.Contains(name, "db_version")
	return suggestive && !slices.ContainsFunc(t.Columns, func(c table.Column) bool {
		return slices.ContainsFunc(strings.Split(strings.ToLower(c.Name), "_"), func(word string) bool { return !inList(word, bookkeepingColumns) })
	})
}

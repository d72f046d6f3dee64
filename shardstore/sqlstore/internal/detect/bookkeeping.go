package detect

import (
	"slices"
	"strings"

	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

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

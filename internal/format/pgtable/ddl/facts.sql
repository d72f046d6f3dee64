-- What the script needs to know of any table $1, as topics and values. New partitions are stored like $2.
WITH t AS (SELECT *, oid::regclass AS name FROM pg_class WHERE oid = $1::oid),
model AS (SELECT * FROM pg_class WHERE oid = $2::oid),
incoming AS (SELECT *, conrelid::regclass AS owner FROM pg_constraint WHERE confrelid = $1::oid AND contype = 'f' AND conparentid = 0),
columns AS (SELECT * FROM pg_attribute WHERE attrelid = $2::oid AND attnum > 0 AND NOT attisdropped)
SELECT topic, value FROM (
    SELECT 'taken', 0, relname::text COLLATE "C" FROM pg_class WHERE relnamespace = (SELECT relnamespace FROM t)
    UNION SELECT 'taken', 0, typname FROM pg_type WHERE typnamespace = (SELECT relnamespace FROM t)
    UNION SELECT 'taken', 0, conname FROM pg_constraint WHERE conrelid = $1::oid
    UNION SELECT 'index', 0, relname FROM pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = $1::oid
    UNION SELECT 'identity', 0, attname FROM pg_attribute WHERE attrelid = $1::oid AND attidentity != '' AND NOT attisdropped
    UNION SELECT 'ancestor', -place, relid::text FROM pg_partition_ancestors($1::oid) WITH ORDINALITY AS a(relid, place) WHERE relid != $1::oid

    -- Attaching a partition locks the tables at the other end of foreign keys.
    UNION SELECT 'neighbour', 0, owner::text FROM incoming WHERE conrelid != $1::oid
    UNION SELECT 'neighbour', 0, confrelid::regclass::text FROM pg_constraint k WHERE conrelid = $1::oid AND contype = 'f' AND confrelid != $1::oid
        AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = k.conparentid AND p.conrelid = k.conrelid)
    UNION SELECT 'references', 0, string_agg(format('%I of %s', conname, owner), ', ' ORDER BY conname) FROM incoming
    UNION SELECT 'drop reference', 0, format('ALTER TABLE %s DROP CONSTRAINT %I', owner, conname) FROM incoming
    UNION SELECT 'add reference', 0, format('ALTER TABLE %s ADD CONSTRAINT %I %s', owner, conname, pg_get_constraintdef(oid)) FROM incoming
    UNION SELECT 'add reference', 1, format('COMMENT ON CONSTRAINT %I ON %s IS %L', conname, owner, description)
        FROM incoming JOIN pg_description ON objoid = oid AND classoid = 'pg_constraint'::regclass

    -- How a new partition is made.
    UNION SELECT 'persistence', 0, 'UNLOGGED ' FROM model WHERE relpersistence = 'u'
    UNION SELECT 'tablespace', 0, ' TABLESPACE ' || quote_ident(spcname) FROM t JOIN pg_tablespace s ON s.oid = reltablespace
    UNION SELECT 'storage', 0, concat(
        (SELECT ' USING ' || quote_ident(amname) FROM pg_am WHERE oid = model.relam AND amname != 'heap'),
        (SELECT ' WITH (' || string_agg(format('%s%I = %L', prefix, option_name, option_value), ', ') || ')'
            FROM (VALUES ('', model.oid), ('toast.', model.reltoastrelid)) AS r(prefix, oid) JOIN pg_class c USING (oid), pg_options_to_table(c.reloptions)),
        (SELECT ' TABLESPACE ' || quote_ident(spcname) FROM t, pg_tablespace s WHERE s.oid = coalesce(nullif(t.reltablespace, 0), model.reltablespace))) FROM model
    UNION SELECT 'alter', 0, 'OWNER TO ' || relowner::regrole FROM t
    -- An index can't be the replica identity before it exists, and FULL serves every subscriber.
    UNION SELECT 'alter', 1, 'REPLICA IDENTITY ' || CASE relreplident WHEN 'n' THEN 'NOTHING' ELSE 'FULL' END FROM model WHERE relreplident != 'd'
    UNION SELECT 'alter', 1, format('ALTER %I SET STATISTICS %s', attname, attstattarget) FROM columns WHERE attstattarget >= 0
    UNION SELECT 'alter', 1, format('ALTER %I SET (%I = %L)', attname, option_name, option_value) FROM columns, pg_options_to_table(attoptions)
    -- Default privileges must not open the rows to a role that the table keeps them from.
    UNION SELECT 'revoke', 0, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END FROM t, pg_default_acl, aclexplode(defaclacl) d
        WHERE defaclobjtype = 'r' AND defaclnamespace IN (0, relnamespace) AND grantee != relowner
        AND (relrowsecurity OR (grantee, privilege_type) NOT IN (SELECT grantee, privilege_type FROM aclexplode(relacl)))

    UNION SELECT 'note', 0, 'New partitions get the table''s indexes, constraints and triggers. They get none that only a partition has, and no partitions of their own.'
        FROM t WHERE relkind = 'p'

    -- What keeps rows from being moved.
    UNION SELECT 'unmovable', 0, format('publication %I has the table, and its subscribers would lose the rows that move: take the table out of it, and copy it to them afterwards', pubname)
        FROM pg_publication_tables JOIN pg_class ON relname = tablename AND relnamespace = quote_ident(schemaname)::regnamespace
        WHERE oid = $1::oid OR oid IN (SELECT pg_partition_ancestors($1::oid)) OR oid IN (
            WITH RECURSIVE below(oid) AS (SELECT $1::oid UNION SELECT inhrelid FROM below JOIN pg_inherits ON inhparent = below.oid) SELECT oid FROM below)
    UNION SELECT 'unmovable', 0, format('constraint %I is NOT VALID, and new partitions would enforce it on old rows: run ALTER TABLE %s VALIDATE CONSTRAINT %1$I, or drop it', conname, name)
        FROM t JOIN pg_constraint ON conrelid = t.oid WHERE NOT convalidated
) AS facts(topic, place, value) WHERE value IS NOT NULL ORDER BY place, value COLLATE "C"

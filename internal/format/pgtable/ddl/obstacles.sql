-- What a table partitioned by the column $2 can't take over from the plain table $1, and what to do.
WITH t AS (SELECT *, oid::regclass AS name FROM pg_class WHERE oid = $1::oid),
key AS (SELECT *, quote_ident(attname) AS sql FROM pg_attribute WHERE attrelid = $1::oid AND attname = $2::text),
-- Objects that would go on using the old table, its row type or the sequence of an identity column.
dependents AS (
    SELECT DISTINCT classid, objid, objsubid, refclassid = 'pg_class'::regclass AND refobjid = $1::oid AS on_table FROM pg_depend
    WHERE deptype = 'n' AND (refclassid, refobjid) IN (
        SELECT 'pg_class'::regclass::oid, $1::oid
        UNION SELECT 'pg_type'::regclass, unnest(ARRAY[y.oid, typarray]) FROM t JOIN pg_type y ON y.oid = reltype
        UNION SELECT classid, objid FROM pg_depend JOIN pg_sequence ON seqrelid = objid
            WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = $1::oid AND deptype = 'i'))
SELECT 'obstacle', value FROM (
    SELECT format('%s %I lacks column %s, and a partitioned table can''t enforce it: add the column to it, or drop it',
        CASE WHEN indisprimary THEN 'primary key' ELSE 'unique key' END, relname, sql) COLLATE "C"
        FROM key, pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = $1::oid AND indisunique AND attnum != ALL ((indkey::int2[])[0:indnkeyatts - 1])
    UNION SELECT format('exclusion constraint %I can''t be enforced across partitions: drop it, and add it to each partition if that is enough', relname)
        FROM pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = $1::oid AND indisexclusion
    UNION SELECT format('index %s is not valid: drop it, or rebuild it with REINDEX', indexrelid::regclass) FROM pg_index WHERE indrelid = $1::oid AND NOT indisvalid
    UNION SELECT format('foreign key %I of %s references it without column %s: add that column to the foreign key, or drop it', conname, conrelid::regclass, sql)
        FROM key, pg_constraint WHERE confrelid = $1::oid AND conparentid = 0 AND attnum != ALL (confkey)
    UNION SELECT format('foreign key %I of %s acts ON DELETE, which PostgreSQL 14 also does when an UPDATE changes a row''s partition: drop it, or upgrade', conname, conrelid::regclass)
        FROM pg_constraint WHERE confrelid = $1::oid AND conparentid = 0 AND confdeltype IN ('c', 'n', 'd') AND current_setting('server_version_num')::int < 150000
    UNION SELECT format('constraint %I is NO INHERIT, which a partitioned table can''t have: add it again without that', conname)
        FROM pg_constraint WHERE conrelid = $1::oid AND contype IN ('c', 'n') AND connoinherit
    UNION SELECT format('column %s is generated, so it can''t be a partition key: choose another with --column', sql) FROM key WHERE attgenerated != ''
    UNION SELECT format('row trigger %I has a transition table, which a partitioned table can''t have: make it a statement trigger', tgname)
        FROM pg_trigger WHERE tgrelid = $1::oid AND tgtype & 1 = 1 AND coalesce(tgoldtable, tgnewtable) IS NOT NULL
    -- The partition is chosen before such a trigger runs.
    UNION SELECT format('trigger %I sets column %s before an INSERT, which fails if that changes the row''s partition: use a DEFAULT instead', tgname, sql)
        FROM key, pg_trigger JOIN pg_proc p ON p.oid = tgfoid WHERE tgrelid = $1::oid AND tgtype & 7 = 7 AND tgenabled != 'D'
        AND prosrc ~* ('(;|\m(begin|then|else|loop))(\s|--[^\n]*\n)*new\."?' || regexp_replace(attname, '\W', '\\\&', 'g') || '"?\s*:?=')
    UNION SELECT format('rule %I would stay with the old table: drop it, and create it again afterwards', rulename) FROM pg_rewrite WHERE ev_class = $1::oid
    UNION SELECT format('it inherits from %s, or is its partition: plan that table, or take this one out of it', inhparent::regclass) FROM pg_inherits WHERE inhrelid = $1::oid
    UNION SELECT format('%s inherits from it: end that with ALTER TABLE %1$s NO INHERIT %s', inhrelid::regclass, inhparent::regclass) FROM pg_inherits WHERE inhparent = $1::oid
    UNION SELECT format('it is unlogged, which a partitioned table can''t be: run ALTER TABLE %s SET LOGGED', name) FROM t WHERE relpersistence != 'p'
    UNION SELECT format('it is a typed table, which a partition can''t be: run ALTER TABLE %s NOT OF', name) FROM t WHERE reloftype != 0
    UNION SELECT format('it belongs to extension %I: partition it as that extension says', extname)
        FROM pg_depend JOIN pg_extension e ON e.oid = refobjid WHERE classid = 'pg_class'::regclass AND objid = $1::oid AND deptype = 'e'
    UNION SELECT 'a subscription writes to it: take it out of the publication there, and refresh the subscription' FROM pg_subscription_rel WHERE srrelid = $1::oid
    UNION SELECT 'it has security labels: remove them, and set them again afterwards' FROM pg_seclabel WHERE classoid = 'pg_class'::regclass AND objoid = $1::oid
    UNION SELECT format('%s depends on it, and would go on using the old table: drop that, and create it again afterwards',
        coalesce((SELECT pg_describe_object('pg_class'::regclass, ev_class, 0) FROM pg_rewrite WHERE classid = 'pg_rewrite'::regclass AND oid = objid AND ev_type = '1'),
            pg_describe_object(classid, objid, objsubid)))
        FROM dependents, t WHERE NOT (on_table AND CASE classid
            WHEN 'pg_constraint'::regclass THEN true
            WHEN 'pg_publication_rel'::regclass THEN true
            WHEN 'pg_class'::regclass THEN objid = t.oid OR objid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = t.oid)
            WHEN 'pg_attrdef'::regclass THEN objid IN (SELECT oid FROM pg_attrdef WHERE adrelid = t.oid)
            WHEN 'pg_trigger'::regclass THEN objid IN (SELECT oid FROM pg_trigger WHERE tgrelid = t.oid)
            WHEN 'pg_policy'::regclass THEN objid IN (SELECT oid FROM pg_policy WHERE polrelid = t.oid)
            WHEN 'pg_rewrite'::regclass THEN EXISTS (SELECT FROM pg_rewrite r JOIN pg_class v ON v.oid = ev_class WHERE r.oid = objid
                AND (v.oid = t.oid OR v.relkind = 'v' AND v.relpersistence = 'p' AND ev_type = '1' AND strpos(pg_get_viewdef(v.oid), 'ONLY ' || t.name) = 0))
            ELSE false END)
) AS obstacles(value) ORDER BY value

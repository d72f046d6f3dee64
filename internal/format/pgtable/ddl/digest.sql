SELECT left(encode(sha256(convert_to(string_agg(part, ',' ORDER BY part COLLATE "C"), 'UTF8')), 'hex'), 16) FROM (
    SELECT (relkind, relpersistence, relowner::regrole, relacl, reloptions, relrowsecurity, relforcerowsecurity, relreplident, reltablespace,
        relispartition, pg_get_partkeydef(oid), obj_description(oid, 'pg_class'))::text FROM pg_class WHERE oid = $1::oid
    UNION ALL SELECT (attname, format_type(atttypid, atttypmod), attnotnull, attacl, attoptions, attstattarget)::text
        FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped
    UNION ALL SELECT inhparent::regclass::text FROM pg_inherits WHERE inhrelid = $1::oid
    UNION ALL SELECT pubname FROM pg_publication_tables, pg_class WHERE oid = $1::oid AND relname = tablename AND relnamespace = quote_ident(schemaname)::regnamespace
    UNION ALL SELECT ((pg_identify_object(classid, objid, 0)).identity, obj_description(objid, classid::regclass::name), CASE classid
        WHEN 'pg_constraint'::regclass THEN pg_get_constraintdef(objid)
        WHEN 'pg_statistic_ext'::regclass THEN pg_get_statisticsobjdef(objid)
        WHEN 'pg_rewrite'::regclass THEN (SELECT (pg_get_ruledef(objid), reloptions)::text FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class WHERE r.oid = objid)
        WHEN 'pg_trigger'::regclass THEN (SELECT (pg_get_triggerdef(oid), tgenabled)::text FROM pg_trigger WHERE oid = objid)
        WHEN 'pg_policy'::regclass THEN (SELECT (polroles::regrole[], pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))::text FROM pg_policy WHERE oid = objid)
        WHEN 'pg_class'::regclass THEN (SELECT (pg_get_indexdef(oid), pg_get_expr(relpartbound, 0), seqincrement, seqmin, seqmax, seqcache, seqcycle)::text
            FROM pg_class LEFT JOIN pg_sequence ON seqrelid = oid WHERE oid = objid) END)::text
    FROM pg_depend WHERE (refclassid, refobjid) IN (('pg_class'::regclass, $1::oid), ('pg_type'::regclass, (SELECT reltype FROM pg_class WHERE oid = $1::oid)))
        AND NOT (classid = 'pg_class'::regclass AND objid = (SELECT reltoastrelid FROM pg_class WHERE oid = $1::oid))
) AS parts(part)

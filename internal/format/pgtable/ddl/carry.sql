-- The statements that give a new table all that the plain table $1 has beyond LIKE, as topics and values.
-- Those of 'release' run before the old table is renamed, and those of 'define' when the new one has its name.
WITH t AS (SELECT *, oid::regclass AS name FROM pg_class WHERE oid = $1::oid),
columns AS (SELECT * FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped),
sequences AS (
    SELECT c.*, s.*, c.oid::regclass AS name, attname, attidentity, deptype = 'i' AS is_identity
    FROM pg_depend JOIN pg_sequence s ON seqrelid = objid JOIN pg_class c ON c.oid = objid JOIN columns ON attnum = refobjsubid
    WHERE classid = 'pg_class'::regclass AND refclassid = 'pg_class'::regclass AND refobjid = $1::oid),
indexes AS (
    SELECT c.*, indisreplident, k.oid AS constraint_oid, coalesce(spcname, '') AS tablespace
    FROM pg_index JOIN pg_class c ON c.oid = indexrelid LEFT JOIN pg_tablespace s ON s.oid = reltablespace
    LEFT JOIN pg_constraint k ON conindid = indexrelid AND contype IN ('p', 'u') WHERE indrelid = $1::oid),
triggers AS (SELECT * FROM pg_trigger WHERE tgrelid = $1::oid AND NOT tgisinternal),
statistics AS (SELECT *, format('%s.%I', stxnamespace::regnamespace, stxname) AS name FROM pg_statistic_ext WHERE stxrelid = $1::oid),
views AS (
    SELECT oid::regclass AS name, reloptions FROM pg_class WHERE relkind = 'v' AND oid IN (
        SELECT ev_class FROM pg_depend JOIN pg_rewrite r ON r.oid = objid
        WHERE classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass AND refobjid = $1::oid)),
-- The relations that are made anew, and every privilege on them.
remade AS (
    SELECT name, relowner, relacl, coalesce(relacl, acldefault('r', relowner)) AS acl FROM t
    UNION ALL SELECT name, relowner, relacl, coalesce(relacl, acldefault('s', relowner)) FROM sequences WHERE is_identity),
defaults AS (
    SELECT grantee FROM pg_default_acl, aclexplode(defaclacl) WHERE defaclobjtype IN ('r', 'S')),
grants AS (
    SELECT name, '' AS columns, g.* FROM remade, aclexplode(acl) g WHERE relacl IS NOT NULL OR EXISTS (SELECT FROM defaults)
    UNION ALL SELECT name, format(' (%I)', attname), g.* FROM t, columns, aclexplode(attacl) g),
roles AS (SELECT oid, oid::regrole::text AS role FROM pg_roles UNION ALL SELECT 0, 'PUBLIC'),
commented(catalog, oid, object) AS (
    SELECT 'pg_class', oid, 'TABLE ' || name FROM t
    UNION ALL SELECT 'pg_class', oid, 'INDEX ' || oid::regclass FROM indexes
    UNION ALL SELECT 'pg_class', oid, 'SEQUENCE ' || name FROM sequences WHERE is_identity
    UNION ALL SELECT 'pg_statistic_ext', oid, 'STATISTICS ' || name FROM statistics
    UNION ALL SELECT 'pg_trigger', g.oid, format('TRIGGER %I ON %s', tgname, name) FROM t, triggers g
    UNION ALL SELECT 'pg_policy', p.oid, format('POLICY %I ON %s', polname, name) FROM t JOIN pg_policy p ON polrelid = t.oid
    UNION ALL SELECT 'pg_constraint', k.oid, format('CONSTRAINT %I ON %s', conname, name) FROM t JOIN pg_constraint k ON conrelid = t.oid
        WHERE contype != 'c' AND confrelid != t.oid)
SELECT topic, value FROM (
    SELECT 'view', 0, name::text COLLATE "C" FROM views
    UNION SELECT 'sequence', 0, name::text FROM sequences
    UNION SELECT 'identity sequence', oid::bigint, relname FROM sequences WHERE is_identity
    UNION SELECT 'identity column', oid::bigint, attname FROM sequences WHERE is_identity
    UNION SELECT 'note', 0, 'Row triggers will see a partition''s name in TG_TABLE_NAME, and an UPDATE that changes a row''s partition fires those for DELETE and INSERT.'
        FROM triggers WHERE tgtype & 1 = 1
    UNION SELECT 'note', 0, format('Sequence %s is made anew at the same position. A call of nextval or currval on it that spans that moment fails; an INSERT doesn''t.', name)
        FROM sequences WHERE is_identity

    UNION SELECT 'release', 0, format('DROP TRIGGER %I ON %s', tgname, name) FROM t, triggers
    UNION SELECT 'release', 0, format('DROP POLICY %I ON %s', polname, name) FROM t JOIN pg_policy ON polrelid = t.oid
    UNION SELECT 'release', 0, 'DROP STATISTICS ' || name FROM statistics
    UNION SELECT 'release', 0, format('ALTER TABLE %s DISABLE ROW LEVEL SECURITY, NO FORCE ROW LEVEL SECURITY', name) FROM t WHERE relrowsecurity OR relforcerowsecurity
    UNION SELECT 'release', 0, format('REVOKE ALL ON %s FROM %s CASCADE', name, role) FROM t JOIN grants USING (name) JOIN roles ON roles.oid = grantee WHERE grantee != relowner

    UNION SELECT 'define', 0, format('ALTER TABLE %s OWNER TO %s', name, relowner::regrole) FROM t
    UNION SELECT 'define', 1, format('ALTER SEQUENCE %s OWNED BY %s.%I', s.name, t.name, attname) FROM t, sequences s WHERE NOT is_identity
    UNION SELECT 'define', 1, format('ALTER TABLE %s ALTER %I ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s START %s INCREMENT %s MINVALUE %s MAXVALUE %s CACHE %s %s)',
        t.name, attname, CASE attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, s.name, seqstart, seqincrement, seqmin, seqmax, seqcache,
        CASE WHEN seqcycle THEN 'CYCLE' ELSE 'NO CYCLE' END) FROM t, sequences s WHERE is_identity
    UNION SELECT 'define', 1, format('ALTER TABLE %s ALTER %I SET STATISTICS %s', name, attname, attstattarget) FROM t, columns WHERE attstattarget >= 0
    UNION SELECT 'define', 1, format('ALTER TABLE %s ALTER %I SET (%I = %L)', name, attname, option_name, option_value) FROM t, columns, pg_options_to_table(attoptions)
    UNION SELECT 'define', 2, concat(
        CASE WHEN tablespace != '' THEN format(E'SET LOCAL default_tablespace = %L;\n', tablespace) END,
        CASE WHEN constraint_oid IS NULL THEN pg_get_indexdef(i.oid) ELSE format('ALTER TABLE %s ADD CONSTRAINT %I %s', name, i.relname,
            regexp_replace(pg_get_constraintdef(constraint_oid), '( DEFERRABLE( INITIALLY DEFERRED)?)?$',
                coalesce(' WITH (' || array_to_string(i.reloptions, ', ') || ')', '') || '\1')) END,
        CASE WHEN tablespace != '' THEN E';\nSET LOCAL default_tablespace = ''''' END) FROM t, indexes i
    UNION SELECT 'define', 3, format('ALTER TABLE %s ADD CONSTRAINT %I %s', name, conname, pg_get_constraintdef(k.oid))
        FROM t JOIN pg_constraint k ON conrelid = t.oid WHERE contype = 'f' AND conparentid = 0 AND confrelid != t.oid
    UNION SELECT 'define', 3, format('ALTER TABLE %s REPLICA IDENTITY %s', name, CASE relreplident WHEN 'n' THEN 'NOTHING' WHEN 'f' THEN 'FULL'
        ELSE coalesce((SELECT 'USING INDEX ' || quote_ident(relname) FROM indexes WHERE indisreplident), 'NOTHING') END) FROM t WHERE relreplident != 'd'
    UNION SELECT 'define', 3, pg_get_statisticsobjdef(oid) FROM statistics
    UNION SELECT 'define', 4, format('ALTER STATISTICS %s OWNER TO %s', name, stxowner::regrole) FROM statistics
    UNION SELECT 'define', 4, format('ALTER STATISTICS %s SET STATISTICS %s', name, stxstattarget) FROM statistics WHERE stxstattarget >= 0
    UNION SELECT 'define', 4, pg_get_triggerdef(oid) FROM triggers
    UNION SELECT 'define', 5, format('ALTER TABLE %s %s TRIGGER %I', name,
        CASE tgenabled WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' ELSE 'ENABLE REPLICA' END, tgname) FROM t, triggers WHERE tgenabled != 'O'
    UNION SELECT 'define', 5, format('CREATE POLICY %I ON %s AS %s FOR %s TO %s%s%s', polname, name, CASE WHEN polpermissive THEN 'PERMISSIVE' ELSE 'RESTRICTIVE' END,
        CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
        (SELECT string_agg(role, ', ') FROM roles WHERE oid = ANY (polroles)),
        ' USING (' || pg_get_expr(polqual, polrelid) || ')', ' WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')') FROM t JOIN pg_policy ON polrelid = t.oid
    UNION SELECT 'define', 5, format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', name) FROM t WHERE relrowsecurity
    UNION SELECT 'define', 5, format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', name) FROM t WHERE relforcerowsecurity
    UNION SELECT 'define', 5, format('CREATE OR REPLACE VIEW %s%s AS%s', name,
        (SELECT ' WITH (' || string_agg(format('%I = %L', option_name, option_value), ', ') || ')' FROM pg_options_to_table(reloptions)),
        rtrim(pg_get_viewdef(name), ';')) FROM views
    UNION SELECT 'define', 6, format('COMMENT ON %s IS %L', object, description)
        FROM commented JOIN pg_description ON objoid = oid AND classoid = catalog::regclass AND objsubid = 0
    -- Default privileges may have granted what the old table doesn't.
    UNION SELECT 'define', 7, format('REVOKE ALL ON %s FROM %s', name, role) FROM remade, roles
        WHERE oid IN (SELECT grantee FROM defaults) OR oid = relowner AND relacl IS NOT NULL
    UNION SELECT 'define', 8, format('GRANT %s ON %s TO %s%s', string_agg(DISTINCT privilege_type || columns, ', '), name, role, CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
        FROM grants JOIN roles ON oid = grantee GROUP BY name, role, is_grantable
) AS facts(topic, place, value) ORDER BY place, value

-- These routines last only as long as this session.

-- Takes ACCESS EXCLUSIVE on all the relations. If that takes half of deadlock_timeout, it lets
-- go and tries again, so that no other session waits long behind it or fails in a deadlock.
CREATE OR REPLACE PROCEDURE pg_temp.lock_all(VARIADIC names text[]) LANGUAGE plpgsql SET lock_timeout = 0 AS $$
DECLARE
    item record;
    deadline timestamptz;
    relations CURSOR FOR SELECT name, relkind IN ('r', 'p') AS is_table, relowner::regrole AS owner
        FROM unnest(names) WITH ORDINALITY AS given(name, place) JOIN pg_class ON oid = name::regclass ORDER BY place;
BEGIN
    FOR item IN relations LOOP -- autovacuum yields only to a request that waits longer
        CONTINUE WHEN NOT item.is_table;
        EXECUTE format('LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', item.name);
    END LOOP;
    FOR attempt IN 1..300 LOOP
        deadline := clock_timestamp() + least(current_setting('deadlock_timeout')::interval / 2, '2s');
        BEGIN
            FOR item IN relations LOOP
                PERFORM set_config('lock_timeout', greatest(1, 1000 * extract(epoch FROM deadline - clock_timestamp()))::int::text, true);
                -- LOCK can't take a sequence, nor a view without its tables. Keeping the owner changes nothing.
                EXECUTE format(CASE WHEN item.is_table THEN 'LOCK TABLE ONLY %s' ELSE 'ALTER TABLE %s OWNER TO %s' END, item.name, item.owner);
            END LOOP;
            RETURN;
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            PERFORM pg_sleep(0.1 + random());
        END;
    END LOOP;
    RAISE 'other transactions keep using %', names USING HINT = 'Run the script again when they have ended.';
END $$;

CREATE OR REPLACE PROCEDURE pg_temp.expect(holds boolean) LANGUAGE plpgsql AS $$
BEGIN
    IF holds IS NOT TRUE THEN
        RAISE 'the table has changed since this script was planned' USING HINT = 'Plan again.';
    END IF;
END $$;

-- A checksum of a table's definition, of its partitions' bounds, and of what depends on it.
CREATE OR REPLACE FUNCTION pg_temp.digest(oid) RETURNS text LANGUAGE sql SET search_path = pg_catalog AS $$
DIGEST
$$;

CREATE OR REPLACE FUNCTION pg_temp.is_partition(parent regclass, name text, bounds text) RETURNS boolean LANGUAGE sql AS $$
    SELECT EXISTS (SELECT FROM pg_class JOIN pg_inherits ON inhrelid = oid
        WHERE oid = to_regclass(name) AND inhparent = parent AND replace(pg_get_expr(relpartbound, 0), '''', '') = bounds)
$$;

CREATE OR REPLACE FUNCTION pg_temp.is_large(partition regclass) RETURNS boolean LANGUAGE sql AS $$
    SELECT sum(pg_relation_size(relid)) > pg_size_bytes('100MB') FROM pg_partition_tree($1)
$$;

-- Validates a check that rejects new rows. It drops the check if a row violates it, and also before
-- it passes on any other error, a cancellation or a timeout.
CREATE OR REPLACE PROCEDURE pg_temp.validate_or_drop(relation regclass, name text) LANGUAGE plpgsql AS $$
DECLARE
    removal text := format('ALTER TABLE %s DROP CONSTRAINT %I', relation, name);
    failure text;
BEGIN
    BEGIN
        RAISE WARNING '% rejects rows of the plan''s time until their partitions are added', relation
            USING HINT = 'If this script stops early, run it again, or run ' || removal;
        EXECUTE format('ALTER TABLE %s VALIDATE CONSTRAINT %I', relation, name);
        RETURN;
    EXCEPTION
        WHEN check_violation THEN NULL;
        WHEN query_canceled OR others THEN failure := SQLERRM;
    END;
    CALL pg_temp.lock_all(relation::text);
    EXECUTE removal;
    COMMIT;
    IF failure IS NOT NULL THEN
        RAISE 'reading % has stopped, and it accepts all rows again: %', relation, failure
            USING HINT = 'Run the script again. After a timeout, make a plan that begins later.';
    END IF;
END $$;

-- Moves the rows that meet the condition, with the source's triggers off. Without one, it copies all rows.
CREATE OR REPLACE PROCEDURE pg_temp.move_rows(parent regclass, source regclass, target regclass, condition text) LANGUAGE plpgsql AS $$
DECLARE
    tree regclass[] := ARRAY(SELECT relid FROM pg_partition_tree(source) UNION SELECT source);
    columns text := (SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
        WHERE attrelid = target AND attnum > 0 AND NOT attisdropped AND attgenerated = '');
    -- A foreign key or a subscriber would take the rows for deleted.
    watched boolean := EXISTS (SELECT FROM pg_constraint WHERE confrelid = ANY (tree))
        OR EXISTS (SELECT FROM pg_publication_tables JOIN pg_class ON relname = tablename AND relnamespace = quote_ident(schemaname)::regnamespace
            WHERE oid = ANY (tree) OR oid IN (SELECT pg_partition_ancestors(parent)) OR oid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = parent));
    item record;
    restore text := '';
BEGIN
    CALL pg_temp.expect(NOT watched);
    IF condition IS NULL THEN
        EXECUTE format('INSERT INTO %s (%s) SELECT %2$s FROM %3$s', target, columns, source);
        RETURN;
    END IF;
    FOR item IN SELECT tgrelid::regclass, tgname, tgenabled FROM pg_trigger WHERE tgrelid = ANY (tree) AND tgenabled != 'D' AND tgtype & 8 != 0 LOOP
        EXECUTE format('ALTER TABLE ONLY %s DISABLE TRIGGER %I', item.tgrelid, item.tgname);
        restore := restore || format('ALTER TABLE ONLY %s ENABLE %s TRIGGER %I;', item.tgrelid,
            CASE item.tgenabled WHEN 'A' THEN 'ALWAYS' WHEN 'R' THEN 'REPLICA' END, item.tgname);
    END LOOP;
    EXECUTE format('WITH moved AS (DELETE FROM %s WHERE %s RETURNING %s) INSERT INTO %4$s (%3$s) SELECT * FROM moved', source, condition, columns, target);
    EXECUTE restore;
END $$;

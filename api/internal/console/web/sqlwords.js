// The words of the SQL dialect. A test in internal/app/sql checks the lists against the engine.

const split = (/** @type {string} */ words) => words.trim().split(/\s+/);

/** The keywords that are highlighted and completed. */
export const keywords = [...split(`
SELECT FROM WHERE AND OR NOT AS ON LIMIT OFFSET HAVING DISTINCT DESC ASC JOIN USING IN LIKE REGEXP BETWEEN EXISTS NULL TRUE FALSE CASE WHEN THEN ELSE
WITH RECURSIVE UNION INTERSECT EXCEPT OVER ROWS RANGE UNBOUNDED PRECEDING FOLLOWING INTERVAL DIV SIGNED UNSIGNED DECIMAL DOUBLE CHAR DATETIME
EXPLAIN DESCRIBE DELETE`), "GROUP BY", "ORDER BY", "PARTITION BY", "LEFT JOIN", "CROSS JOIN", "UNION ALL", "IS NULL", "IS NOT NULL", "SHOW TABLES"];

export const functions = split(`
abs acos adddate any_value ascii asin atan atan2 avg cast ceil ceiling char_length character_length coalesce concat concat_ws connection_id convert
convert_tz cos count crc32 cume_dist curdate current_date current_time current_timestamp current_user curtime database date date_add date_format
date_sub datediff day dayname dayofmonth dayofweek dayofyear degrees dense_rank exp extract field find_in_set first_value floor format from_days
from_unixtime greatest group_concat hex hour if ifnull instr isnull json_array json_arrayagg json_contains json_contains_path json_extract json_keys
json_length json_object json_type json_unquote json_valid json_value lag last_day last_insert_id last_value lcase lead least left length ln localtime
localtimestamp locate log log10 log2 lower lpad ltrim makedate max md5 median microsecond mid min minute mod month monthname now nth_value ntile
nullif octet_length overlaps peak percent_rank pi position pow power quantile quarter radians rand rank regexp_like regexp_replace regexp_substr
repeat replace reverse right round row_number rpad rtrim schema sec_to_time second sha sha1 sha2 sign sin sleep space sqrt std stddev stddev_pop
stddev_samp str_to_date strcmp subdate substr substring substring_index sum sysdate tan time time_to_sec timediff timestamp timestampadd timestampdiff
to_days trim truncate ucase unhex unix_timestamp upper user utc_date utc_time utc_timestamp uuid var_pop var_samp variance version week weekday
weekofyear year yearweek`);

/** The words that the parser doesn't always take for a name, apart from those that match reservedForm. */
const reserved = new Set(split(`
accessible account add all alter analyze and as asc asensitive attribute audit_abort_exempt avg before between bigint binary bit_and bit_or bit_xor
blob both by call cascade case cast change char character check collate column comment condition constraint contained continue convert copy count
create cross cube cume_dist current_date current_time current_timestamp current_user cursor database databases day_hour day_microsecond day_minute
day_second dec decimal declare default delayed delete dense_rank desc describe deterministic distinct distinctrow div double drop dual each else
elseif empty enclosed encrypted encryption_key_id escape escaped event except exclusive execute exists exit explain extract failed_login_attempts
false fetch file firewall_exempt firewall_user first first_value float float4 float8 for force foreign format from fulltext function generated get
get_format grant group group_concat group_replication_stream grouping groups having high_priority hour_microsecond hour_minute hour_second identified
if ignore in index infile inner innodb_redo_log_archive innodb_redo_log_enable inout insensitive insert inplace int int1 int2 int3 int4 int8 integer
interval intersect into io_after_gtids io_before_gtids is itef_quotes iterate join json_arrayagg json_objectagg json_table key keys kill lag
last_value lateral lead leading leave left like limit linear lines load localtime localtimestamp lock long longblob longtext loop low_priority
master_bind master_ssl_verify_server_cert match max maxvalue mediumblob mediumint mediumtext middleint min minute_microsecond minute_second mod
modifies natural ndb_stored_user next no_write_to_binlog none not now nth_value ntile null numeric of off on optimize optimizer_costs option
optionally or order out outer outfile over page_checksum page_compressed page_compression_level partition password password_lock_time percent_rank
plan position precision primary procedure process purge range rank read read_write reads real recursive references regexp release reload rename repeat
replace replication_applier require resignal resource_group_user restrict return returning revoke right rlike row row_number rows schema schemas
second_microsecond select sensitive sensitive_variables_observer separator set set_user_id shared show show_routine shutdown signal skip_query_rewrite
smallint spatial specific sql sqlexception sqlstate sqlwarning ssl starting std stddev stddev_pop stddev_samp stored straight_join substr substring
sum super system system_time table terminated then timestampadd timestampdiff tinyblob tinyint tinytext to trailing transactional trigger trim true
undo union unique unlock unsigned update usage use using utc_date utc_time utc_timestamp values var_pop var_samp varbinary varchar varcharacter
variance varying vector versions view virtual when where while window with write xor year_month yes zerofill`));
const reservedForm = /^(flush|sql)_|_admin$/;

/** @param {string} word @returns {boolean} */
export const isReserved = (word) => reserved.has(word.toLowerCase()) || reservedForm.test(word.toLowerCase());

/** Returns a table's or a column's name as a statement must write it. @param {string} name @returns {string} */
export const quoteName = (name) => (/^[a-z]\w*$/i.test(name) && !isReserved(name) ? name : `\`${name.replaceAll("`", "``")}\``);

-- Writes the synthetic files of this directory: duckdb < write.sql
CREATE VIEW trips AS SELECT
	'r' || i AS id, TIMESTAMP '2024-03-01' + INTERVAL (i * 7919 % 500) MINUTE AS started_at,
	CASE i % 50 WHEN 3 THEN NULL WHEN 4 THEN 'infinity' ELSE started_at + INTERVAL (i % 7) MINUTE END AS ended_at,
	'z' || i % 6 AS zone, (i % 90 / 4)::DECIMAL(9, 2) AS amount, (i * 1e18)::DECIMAL(38, 4) AS big,
	CASE i % 20 WHEN 0 THEN 'nan' ELSE i / 8 END::DOUBLE AS speed, (i / 10)::FLOAT AS load, i % 3 = 0 AS paid,
	(i % 256)::UTINYINT AS tiny, 18446744073709551615::UBIGINT - i::UBIGINT AS huge, DATE '1960-01-01' + i::INT AS born,
	TIME '08:00' + INTERVAL (i) SECOND AS lap, md5((i % 4)::TEXT)::UUID AS rider, INTERVAL (i % 3) DAY AS pause,
	[i % 3, NULL, 2][:i % 4] AS stops, {'lat': i % 5 / 2, 'tags': MAP {'k': zone}} AS place
FROM range(300) t(i);
COPY trips TO 'trips.parquet';
COPY (SELECT * EXCLUDE id FROM trips ORDER BY started_at) TO 'version2.parquet' (PARQUET_VERSION v2, COMPRESSION zstd);
COPY (FROM trips LIMIT 0) TO 'empty.parquet';
COPY (SELECT 1700000000000 + i // 3 * 1000 AS ts, i % 2 AS reading FROM range(5000) t(i)) TO 'groups.parquet' (ROW_GROUP_SIZE 2048, COMPRESSION gzip);

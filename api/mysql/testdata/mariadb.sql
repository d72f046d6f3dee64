SELECT @@version_comment, database(), user();
SHOW DATABASES;
USE timesplice
SHOW TABLES;
SELECT id, start, end, zone, fare, riders, member FROM trips ORDER BY start;
SELECT month(start) AS month, count(*), sum(fare) FROM trips WHERE start >= '2024-02-01' GROUP BY month ORDER BY month;
SELECT start, n, ratio, doc FROM odd ORDER BY start\G
SET max_execution_time = 1;
SET sql_select_limit = 1;
SELECT id FROM trips ORDER BY id;
SELECT id FROM trips ORDER BY id LIMIT 2;
SET sql_select_limit = DEFAULT;
SELECT faer FROM trips;
SELECT id FROM trips WHERE zone = 'east' ORDER BY id;

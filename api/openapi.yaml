# The source of /openapi.json. static.go adds the version, and repeats each path of the
# Prometheus API under /prometheus/{dataset}. The tests compare it with the table in
# routes.go and with every reply; a key in a reply that isn't listed here fails them.
openapi: 3.0.3
info:
  title: timesplice
  description: >-
    Many time-sharded databases, read as one. Every answer equals that of one unsplit
    database, or the request fails and says why. Ranges are half-open. Replies may gain
    keys. Each GET route also accepts HEAD, and each reply has an X-Request-Id.
tags:
  - {name: records, description: Read and write records}
  - {name: sql, description: "Statements in MySQL's dialect, with each dataset of records as a table"}
  - {name: shards, description: "A dataset's shards, and their maintenance"}
  - {name: prometheus, description: "The read side of Prometheus's API, with its parameters and shapes"}
  - {name: server, description: "Health, metrics and the console"}
  - {name: cluster, description: The members of a cluster}
  - {name: nodes, description: "The routes that peers call. They may change with any release."}
security: [{}, bearer: [], basic: []]

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: Needed if the server has tokens}
    basic: {type: http, scheme: basic, description: The token as the password of any user}

  parameters:
    dataset: {name: dataset, in: path, required: true, schema: &text {type: string}}
    from: {name: from, in: query, schema: *text, description: "RFC 3339, a date, Unix seconds (or milliseconds, if too large for seconds), or a relative time such as now-2h. Unbounded if absent."}
    to: {name: to, in: query, schema: *text, description: "The exclusive end of the range"}
    at: {name: at, in: query, schema: *text, description: "A range of one microsecond, instead of from and to"}
    where: {name: where, in: query, schema: &texts {type: array, items: *text}, description: "FIELD OP VALUE, with =, !=, <, <=, > or >=. Repeat the parameter for more conditions, which must all hold. Values take no quotes."}
    filter: {name: filter, in: query, schema: *text, description: "A condition in SQL, which must hold as well as where"}
    by: {name: by, in: query, schema: &parts {type: string, enum: [overlap, start, end], default: overlap}, description: "What of a record must lie in the range, or in a histogram's step"}
    select: {name: select, in: query, schema: *text, description: "The fields to return, separated by commas. A name with a comma goes in double quotes."}
    order: {name: order, in: query, schema: &orders {type: string, enum: [asc, desc], default: asc}, description: The order by start and id}
    format: {name: format, in: query, schema: &formats {type: string, enum: [json, csv, jsonl, parquet]}, description: "The format of the reply, in place of an Accept header. Only json allows partial and explain. In Parquet, a number is a DECIMAL of 18 or 38 digits, and a time a TIMESTAMP in microseconds and UTC."}
    partial: {name: partial, in: query, schema: &flag {type: boolean}, description: "Answer from the shards that work, and say what is missing"}
    explain: {name: explain, in: query, schema: *flag, description: "Bypass the cache, and report each shard's time and rows"}
    limit: {name: limit, in: query, schema: &positive {type: integer, minimum: 1}, description: "The most records to return. For a page, 1,000 by default and 100,000 at most. For a stream, all by default."}
    cursor: {name: cursor, in: query, schema: *text, description: The value of next in the previous page}
    raw: {name: raw, in: query, schema: *flag, description: "In CSV, don't escape text that a spreadsheet would run as a formula"}
    shards: {name: shards, in: query, schema: {type: integer, minimum: 1, maximum: 100000}, description: At most this many shards}
    max_records: {name: max_records, in: query, schema: *positive, description: "Use the fewest shards of at most this many records, instead of a given number of shards"}

  schemas:
    Time: {type: string, format: date-time, nullable: true, description: "In UTC, to the microsecond. Null is unbounded."}
    Range:
      type: object
      required: [start, end]
      properties: &range
        start: &time {$ref: "#/components/schemas/Time"}
        end: *time
    Record:
      type: object
      description: A record is a point if end equals start, and open-ended if end is null. Its key is its start and its id.
      required: [id, start, end, fields]
      properties: &record {<<: *range, id: *text, fields: {type: object, additionalProperties: true}}
    CountedRecord:
      type: object
      required: [id, start, end, fields, count]
      properties: {<<: *record, count: &count {type: integer, format: int64, minimum: 0}}
    PostedRecord:
      type: object
      description: A record without end is a point, and one without id gets a generated id. Other keys become fields.
      additionalProperties: true
      properties:
        id: *text
        start: &anyTime {nullable: true, oneOf: [*text, &number {type: number}], description: A time in any form that the parameter from accepts}
        end: *anyTime
        fields: {type: object, additionalProperties: true}
    Missing:
      type: object
      required: [shard, start, end, reason]
      properties: {<<: *range, shard: {<<: *text, description: The id of the shard that failed}, reason: *text}
    Explain:
      type: object
      required: [seconds, skipped, shards]
      properties:
        seconds: {type: number, description: The time that the whole request has taken so far}
        skipped: {<<: *count, description: The number of shards that didn't need to be read}
        shards:
          type: array
          description: The slowest first
          items:
            type: object
            required: [dataset, id, name, kind, seconds, rows]
            properties:
              {dataset: *text, id: *text, name: *text, kind: *text,
               seconds: {<<: *number, description: "The time spent in the shard. That of decoding a TSDB block's samples counts only in the total."},
               error: {<<: *text, description: Why a partial answer lacks the shard},
               rows: {<<: *count, description: "The records that the shard returned or counted, or the series that it returned. It can exceed the answer, since a page reads one record more."}}
        pruned:
          type: array
          description: The shards that a PromQL matcher ruled out by their labels
          items: {type: object, required: [reason, shards], properties: {reason: *text, shards: *texts}}
    Count:
      type: object
      required: [count, asked]
      properties:
        count: *count
        <<: &effort
          asked: {<<: *count, description: "The number of shards that were read, or whose cached results were used"}
          missing: {type: array, items: {$ref: "#/components/schemas/Missing"}, description: "What the answer lacks, with partial=true"}
          explain: &explanation {$ref: "#/components/schemas/Explain"}
          notices: {<<: *texts, description: "Why the answer may not be the one that was wanted: a condition or a bound looks like a mistake, no shard lists a field, values don't fit their type, a column was guessed, or a shard is still being copied in"}
    Page:
      type: object
      required: [records, next, asked]
      properties:
        <<: *effort
        records: &records {type: array, items: {$ref: "#/components/schemas/Record"}}
        next: &next {type: string, nullable: true, description: "The cursor of the next page, or null on the last"}
    Joined:
      type: object
      required: [records, next, asked]
      properties: {<<: *effort, records: {type: array, items: {$ref: "#/components/schemas/CountedRecord"}}, next: *next}
    Histogram:
      type: object
      required: [buckets, asked]
      properties:
        <<: *effort
        buckets: {type: array, items: {type: object, required: [start, end, count], properties: {<<: *range, count: *count}}}
    Batch:
      type: object
      required: [ranges]
      properties:
        ranges: {type: array, maxItems: 100000, items: {type: array, minItems: 2, maxItems: 2, items: *anyTime}, description: Pairs of from and to. Null is unbounded.}
        result: {type: string, enum: [count, ids, records], default: count, description: "What each range gets: a number, or a list in key order"}
        where: {oneOf: [*text, *texts], description: Conditions for every range. Those in the URL apply too.}
        filter: *text
        by: *parts
        select: *text
        order: *orders
        partial: *flag
    BatchResults:
      type: object
      required: [results, asked]
      properties: {<<: *effort, results: {type: array, description: "One for each range, in order", items: {anyOf: [*count, *texts, *records]}}}
    Result:
      type: object
      required: [columns, rows, asked, notices]
      properties:
        columns:
          type: array
          items: {type: object, required: [name, type], properties: {name: *text, type: {type: string, enum: [text, integer, number, float, boolean, time, date, json]}}}
        rows: {type: array, items: {type: array, items: {nullable: true}}, description: "A number has all its digits. A float that isn't finite is the string Infinity, -Infinity or NaN."}
        more: {<<: *flag, description: Present if the parameter limit has left rows out}
        asked: *count
        notices: *texts
        explain: *explanation
    Statement: {type: object, properties: {q: *text, limit: *positive, format: *formats, raw: *flag, explain: *flag}}
    Field:
      type: object
      required: [name, type, source, stored]
      properties:
        name: *text
        type: &fieldType {type: string, enum: [text, integer, number, float, boolean, time, json]}
        source: {type: string, enum: [declared, stores, values], description: "Whether the type is declared in dataset.yaml, is declared by stores, or was found from the values"}
        aliases: {<<: *texts, description: Its other names in SQL}
        stored: {<<: *texts, description: The names that it has in records}
        notation: {type: string, enum: ["1,300.25", "1.300,25"], description: "How its numbers are written, unless plainly"}
        date_order: {type: string, enum: [mdy], description: Present if its dates have the month before the day}
        tz: {type: string, description: The zone of its times that name none}
        doubt: {type: string, description: Why reads that need its values fail}
        notice: {type: string, description: What has been guessed about its values}
    Shard:
      type: object
      required: &shardKeys [id, name, kind, state, origin, generation, start, end, records, bytes, late_changes, healthy]
      properties: &shard
        <<: *range
        id: {type: string, description: The same for every copy of the shard}
        name: {type: string, description: Its entry in the dataset's directory}
        kind: {type: string, description: "native, or the kind of a foreign store"}
        state: {type: string, enum: [active, sealed, external]}
        archive: {type: string, description: The URL or the path of a shard that this node has archived}
        url: {type: string, description: The URL of a shard in a folder in a bucket}
        node: {type: string, description: The descriptor or the node through which a shard on another node is read}
        origin: {type: string, description: The id of the writer or store that its records come from}
        generation: {<<: *count, description: "Where shards of one origin overlap, the highest wins"}
        records: {<<: *count, description: "Including copies of crossing records, without late changes, and 0 if the store doesn't tell"}
        copies: {<<: *count, description: "With copies=true, the crossing records that an earlier shard holds too"}
        bytes: *count
        late_changes: {<<: *count, description: Writes and deletes that wait to be compacted into the shard}
        healthy: {<<: *flag, description: "False if the shard can't be read now, as when its server is down"}
        format: {<<: *count, description: The format version of a sealed shard on this node}
        statistics: {<<: *flag, description: Whether the shard has statistics of its fields}
        fault: {type: string, description: Why the shard isn't healthy}
        notes: {<<: *texts, description: "Remarks on the store, such as skipped rows or a missing index"}
        fix: {type: string, description: What can be done about a lost or arriving entry}
        choice:
          type: object
          description: The table, columns and formats chosen for an SQLite file or a PostgreSQL table. What the data hasn't determined yet is absent.
          properties:
            table: &chosen
              type: object
              required: [value, by]
              properties:
                value: *text
                by: {type: string, enum: [setting, data, siblings, guess], description: "What decided: a setting, the store's own names and values, the dataset's other stores, or the likeliest reading"}
                doubt: {type: string, description: Why a guess may be wrong}
            start: *chosen
            end: *chosen
            id: *chosen
            tz: *chosen
            date_order: *chosen
            time_unit: *chosen
            end_unit: *chosen
            epoch: *chosen
        forecast:
          type: object
          description: How near the active shard is to rolling over. If unknown, rolls_at is null. With an alignment, cut_at is the bound at which the shard will end.
          required: [limit, fill, per_second, rolls_at]
          properties:
            limit: *count
            fill: {<<: *number, description: "1 at the limit, and more while an aligned shard waits for its first period to end"}
            per_second: {<<: *number, description: The records added per second in the last ten minutes}
            rolls_at: *time
            cut_at: *time
        external_labels: {type: object, additionalProperties: *text, description: "Those of its server's configuration, or of its block"}
        labels_unknown: {<<: *flag, description: Its server or its node hasn't told the external labels}
        labels: {type: object, additionalProperties: *text, description: The labels that are put on its series}
        removed_labels: {<<: *texts, description: The labels that are taken off its series}
        replica_group: {type: string, description: Equal for the shards that stand in for each other}
        resolution: {type: string, description: "The time that each sample stands for, such as 5m, if it is downsampled"}
    ShardDetail:
      type: object
      required: *shardKeys
      properties:
        <<: *shard
        reach: {type: object, nullable: true, properties: *range, description: "The time that its records span, or null if it has none"}
        pieces: &ranges {type: array, items: {$ref: "#/components/schemas/Range"}, description: The ranges in which it has its origin's highest generation}
        fields: {<<: *texts, description: The names of its fields}
        types: {type: object, additionalProperties: *fieldType, description: The types that its store declares}
    Rejected: {type: object, required: [name, reason], properties: {name: *text, reason: *text}}
    Listing:
      type: object
      required: [shards, rejected]
      properties:
        shards: &shardList {type: array, items: {$ref: "#/components/schemas/Shard"}}
        rejected: &rejected {type: array, items: {$ref: "#/components/schemas/Rejected"}}
        lost: {<<: *shardList, description: "The rejected entries that make reads of their range fail"}
        arriving: {<<: *shardList, description: The rejected entries that seem to be still being copied in}
        removed: {<<: *shardList, description: "The shards that were taken out of the dataset, and that no other replaces: sealed ones for 30 days, and others for a day"}
        notices: *texts
        holds: {type: string, enum: [records, metrics]}
        external_labels:
          type: array
          description: Whether each external label is part of the series, and why
          items: {type: object, required: [name, kept, reason], properties: {name: *text, kept: *flag, reason: *text}}
        fields: {type: array, items: {$ref: "#/components/schemas/Field"}}
        fields_fault: {type: string, description: Why the fields aren't listed}
        fields_notices: {<<: *texts, description: The shards whose types aren't known for certain}
        aliases: {type: object, additionalProperties: *texts, description: "The other names of id, start and end in SQL"}
    Plan:
      type: object
      required: [splitters, buckets, max_records, records, copies, equal_widths, equal_starts, by_start, notices]
      properties:
        splitters: {type: array, items: *time, description: "The cuts, ascending"}
        buckets:
          type: array
          items:
            type: object
            required: [start, end, records]
            properties:
              <<: *range
              name: {<<: *text, description: "Its local start, such as 2027_03_15, if the cuts are aligned"}
              records: *count
              bytes: {<<: *count, description: "With max_bytes, unless it is 0"}
              low: {<<: *count, description: "With ahead, the fewest records to expect"}
              high: {<<: *count, description: "With ahead, the most records to expect"}
              low_bytes: {<<: *count, description: "With ahead and max_bytes, the fewest bytes to expect"}
              high_bytes: {<<: *count, description: "With ahead and max_bytes, the most bytes to expect"}
        max_records: {<<: *count, description: The records in the largest bucket}
        max_bytes: {<<: *count, description: "With max_bytes, the bytes in the largest bucket. The comparisons then count bytes too."}
        records: *count
        copies: {<<: *count, description: The extra copies of crossing records}
        equal_widths: {<<: *count, description: The largest bucket if all were equally long}
        equal_starts: {<<: *count, description: The largest bucket if equally many records started in each}
        unaligned: {<<: *count, description: "The largest bucket if cuts could be at any instant, or in a forecast at any hour"}
        calendar: {type: object, description: The calendar periods nearest in length to the buckets, properties: {unit: *text, buckets: *count, largest: *count}}
        by_start: {<<: *flag, description: Whether each record was counted at its start alone}
        align: {<<: *text, description: The unit on whose bounds the cuts lie}
        tz: *text
        starts: {type: object, description: The range in which the planned records start, properties: *range}
        forecast:
          type: object
          required: [history, trend, coverage]
          properties:
            history: {type: object, description: The whole days that the forecast was fitted on, properties: *range}
            trend: {<<: *text, description: The trend in words}
            coverage: {<<: *number, description: The share of buckets that should end between low and high}
            backtest:
              type: object
              description: How the method would have planned a range of the past. Expected and actual are totals. Largest and baseline are multiples of an even share.
              properties: {<<: *range, buckets: *count, expected: *count, actual: *count, largest: *number, baseline: *number, baseline_name: *text}
            load: {type: object, description: The plan's load continued into the forecast, properties: {<<: *range, records: &steps {type: array, items: *count}, low: *steps, high: *steps}}
        raised:
          type: object
          description: Present if no plan can meet the limit. It has the requested limit, the smallest possible one, and the first instant that forces it.
          properties: {from: *count, to: *count, at: *time}
        notices: *texts
        load:
          type: object
          description: With load=true, the records that overlap each of up to 240 equal steps. With ahead, it has the recent past in hours, days or weeks.
          properties: {<<: *range, records: {type: array, items: *count}}
    Outcome:
      type: object
      required: [records, unchanged, shards, largest, notices]
      properties: &outcome
        records: {<<: *count, description: The records imported}
        unchanged: {<<: *count, description: "How many of the imported records were already stored"}
        shards: {<<: *texts, description: The directory entries that were written}
        largest: {<<: *count, description: The records in the largest of them}
        notices: *texts
    Rebalanced:
      type: object
      required: [shards, notices, before, after]
      properties:
        <<: *outcome
        before: &planned
          type: array
          description: The sealed shards. One that doesn't change is kept, and one that a dry run would write has no name.
          items: {type: object, required: [start, end, name, records, kept], properties: {<<: *range, name: *text, records: *count, bytes: *count, kept: *flag}}
        after: *planned
        align: *text
        tz: *text
        fingerprint: {type: string, description: Equal for rebalances with the same shards before and after}
    Nodes:
      type: object
      required: [self, nodes]
      properties:
        self: *text
        fault: {type: string, description: Why the list may be out of date}
        nodes:
          type: array
          items:
            type: object
            required: [id, url, state, shards, lacking, copies]
            properties:
              id: *text
              url: *text
              state: {type: string, enum: [live, down, removed, unknown], description: Unknown while etcd can't be reached}
              shards: {<<: *count, description: Its own shards in all datasets}
              lacking: {<<: *count, description: Its sealed shards that are current on fewer live nodes than the setting replicas asks for}
              copies: {<<: *count, description: Its copies of other nodes' shards}
    Removal:
      type: object
      required: [kept, lost]
      properties:
        kept: {<<: *count, description: The shards that stay because they have a current copy}
        lost: {type: array, description: The shards that leave their datasets, items: {type: object, properties: {node: *text, dataset: *text, name: *text, range: {$ref: "#/components/schemas/Range"}}}}
    Health: {type: object, required: [status], properties: {status: {type: string, enum: [ok, ready]}, instance: *text}}
    Failure:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [code, message]
          properties:
            code:
              type: string
              enum: [invalid, unauthorized, forbidden, not_found, method_not_allowed, stalled, conflict, gone, too_large,
                     unsupported_media_type, canceled, internal, shard_failed, overloaded, unavailable, timeout, disk_full, not_built]
            message: *text
            shard: {type: string, description: The id of the shard that failed}
            parameter: {type: string, enum: [where, filter, other_where, other_filter], description: The parameter with a condition that is surely a mistake}
            line: {type: integer, description: "The line of a mistake in SQL, from 1"}
            column: {type: integer, description: "Its column, in code points from 1"}
    PrometheusReply:
      type: object
      required: [status, data]
      properties: &prometheusReply
        status: {type: string, enum: [success]}
        data: {description: As in Prometheus}
        warnings: *texts
        infos: *texts
    PrometheusResult:
      type: object
      required: [status, data]
      properties:
        <<: *prometheusReply
        data:
          type: object
          required: [resultType, result]
          properties:
            resultType: {type: string, enum: [matrix, vector, scalar, string]}
            result: {type: array, items: {}}
            stats: {type: object}
            explain: *explanation
    PrometheusFailure:
      type: object
      required: [status, errorType, error]
      properties: {status: {type: string, enum: [error]}, errorType: *text, error: *text}

  responses:
    Failure:
      description: An error
      content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}
    Unchanged: {description: The ETag in If-None-Match is still current}
    PrometheusReply:
      description: Success
      content: {application/json: {schema: {$ref: "#/components/schemas/PrometheusReply"}}}
    PrometheusResult:
      description: The value of the expression
      headers:
        X-Timesplice-Shards: {schema: *text, description: "The shards that were asked, also for cached steps, written as in X-Notices"}
        X-Timesplice-Passed: {schema: {type: string, enum: ["true", steps]}, description: "Present if one server evaluated the query, or servers evaluated some of its steps"}
        X-Cache: {schema: {type: string, enum: [hit, miss]}, description: A hit if every step came from the cache}
      content: {application/json: {schema: {$ref: "#/components/schemas/PrometheusResult"}}}
    PrometheusFailure:
      description: >-
        An error: 400 bad_data for a bad request, 404 not_found, 422 execution if the evaluation failed or exceeded a limit,
        503 unavailable if a shard failed, and 503 timeout.
      content: {application/json: {schema: {$ref: "#/components/schemas/PrometheusFailure"}}}

# Short names for the paths below. This section isn't served.
x-names:
  - &dataset {$ref: "#/components/parameters/dataset"}
  - &from {$ref: "#/components/parameters/from"}
  - &to {$ref: "#/components/parameters/to"}
  - &at {$ref: "#/components/parameters/at"}
  - &where {$ref: "#/components/parameters/where"}
  - &filter {$ref: "#/components/parameters/filter"}
  - &by {$ref: "#/components/parameters/by"}
  - &select {$ref: "#/components/parameters/select"}
  - &order {$ref: "#/components/parameters/order"}
  - &replyFormat {$ref: "#/components/parameters/format"}
  - &partial {$ref: "#/components/parameters/partial"}
  - &explain {$ref: "#/components/parameters/explain"}
  - &limit {$ref: "#/components/parameters/limit"}
  - &cursor {$ref: "#/components/parameters/cursor"}
  - &raw {$ref: "#/components/parameters/raw"}
  - &shards {$ref: "#/components/parameters/shards"}
  - &maxRecords {$ref: "#/components/parameters/max_records"}
  - &id {name: id, in: path, required: true, schema: *text}
  - &node {name: node, in: path, required: true, schema: *text}
  - &failure {$ref: "#/components/responses/Failure"}
  - &unchanged {$ref: "#/components/responses/Unchanged"}
  - &prometheusFailure {$ref: "#/components/responses/PrometheusFailure"}
  - &bytes {schema: {type: string, format: binary}}
  - &streams {application/x-ndjson: *bytes, text/csv: *bytes, application/vnd.apache.parquet: *bytes}
  - &notices
    X-Notices:
      schema: *text
      description: The notices of a reply that isn't JSON, percent-encoded and separated by commas. Each is cut at 1,000 bytes, and the list at 3,000. A last item +N counts the notices that didn't fit.
  - &anything {"*/*": {}}
  - &health
    "200": {description: The server is up or ready, content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}}
    default: *failure
  - &done
    "200": {description: What was done, content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}}
    default: *failure
  - &posted
    required: true
    description: The body may be gzipped. With a generic Content-Type, the format is detected from the content.
    content:
      application/json: {schema: {type: array, items: {$ref: "#/components/schemas/PostedRecord"}}}
      application/x-ndjson: *bytes
      text/csv: *bytes
      text/tab-separated-values: *bytes
      application/octet-stream: *bytes

paths:
  # Records
  /v1/datasets:
    get:
      operationId: listDatasets
      tags: [records]
      summary: List the datasets that the token has access to
      responses:
        "200":
          description: Sorted by name
          content:
            application/json:
              schema: {type: object, required: [datasets], properties: {datasets: {type: array, items: {type: object, required: [name], properties: {name: *text}}}}}
        default: *failure
  /v1/datasets/{dataset}/records:
    parameters: [*dataset]
    get:
      operationId: readRecords
      tags: [records]
      summary: Read the records that overlap a range, in key order
      parameters: [*from, *to, *at, *where, *filter, *by, *select, *order, *replyFormat, *partial, *explain, *limit, *cursor, *raw]
      responses:
        "200":
          description: &pageOrStream A page, or a stream of all records if format or Accept asks for one. A stream that fails midway aborts its connection.
          headers: *notices
          content: {application/json: {schema: {$ref: "#/components/schemas/Page"}}, <<: *streams}
        default: *failure
    post:
      operationId: writeRecords
      tags: [records]
      summary: Write all of the records or none, creating the dataset if necessary
      requestBody: *posted
      responses:
        "200":
          description: The records are on disk
          content: {application/json: {schema: {type: object, required: [written], properties: {written: *count, notices: *texts}}}}
        default: *failure
  /v1/datasets/{dataset}/records/{id}:
    parameters: [*dataset, *id]
    delete:
      operationId: deleteRecord
      tags: [records]
      summary: Delete the record with that start and id
      parameters: [{name: start, in: query, required: true, schema: *text}]
      responses: {"204": {description: The record is deleted}, default: *failure}
  /v1/datasets/{dataset}/count:
    parameters: [*dataset]
    get:
      operationId: countRecords
      tags: [records]
      summary: Count the records that overlap a range
      parameters: [*from, *to, *at, *where, *filter, *by, *partial, *explain]
      responses:
        "200": {description: The count, content: {application/json: {schema: {$ref: "#/components/schemas/Count"}}}}
        default: *failure
  /v1/datasets/{dataset}/histogram:
    parameters: [*dataset]
    get:
      operationId: histogram
      tags: [records]
      summary: Count the records that overlap each step
      description: >-
        Empty steps are included. Without from, the steps begin at a round time in tz at or before the first record: midnight, a Monday or the 1st.
        To cuts the last step short. Without it, the last step contains the last record's start. With by=end, both defaults follow the ends.
      parameters:
        [*from, *to, *at, *where, *filter, *by, *replyFormat, *partial, *explain,
         {name: step, in: query, required: true, schema: *text, description: "Such as 90s, 1h, 1d, 1w, 1mo or 1y"},
         {name: tz, in: query, schema: *text, description: "The zone of days and months, and of a from or to that names none, such as Europe/Madrid or +01:00. By default UTC."}]
      responses:
        "200": {description: A count for every step, headers: *notices, content: {application/json: {schema: {$ref: "#/components/schemas/Histogram"}}, <<: *streams}}
        default: *failure
  /v1/datasets/{dataset}/batch:
    parameters: [*dataset]
    post:
      operationId: batch
      tags: [records]
      summary: Answer many ranges at once
      parameters: [*where, *filter, *by, *select, *order, *partial, *explain]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Batch"}}}}
      responses:
        "200": {description: The answers, content: {application/json: {schema: {$ref: "#/components/schemas/BatchResults"}}}}
        default: *failure
  /v1/datasets/{dataset}/join:
    parameters: [*dataset]
    get:
      operationId: join
      tags: [records]
      summary: Count for each record how many of another dataset overlap it
      description: The range and by select only this dataset's records. A point lasts one microsecond. In CSV, count follows end, and a field named count becomes fields.count.
      parameters:
        [*from, *to, *at, *where, *filter, *by, *select, *order, *replyFormat, *partial, *explain, *limit, *cursor, *raw,
         {name: with, in: query, required: true, schema: *text, description: The other dataset},
         {name: other_where, in: query, schema: *texts, description: Conditions on the records of the other dataset},
         {name: other_filter, in: query, schema: *text, description: A condition in SQL on the records of the other dataset},
         {name: top, in: query, schema: *positive, description: "Return only this many records, those with the highest counts first, then by key. Not with limit, cursor or order=desc."}]
      responses:
        "200":
          description: *pageOrStream
          headers: *notices
          content: {application/json: {schema: {$ref: "#/components/schemas/Joined"}}, <<: *streams}
        default: *failure
  /v1/datasets/{dataset}/import:
    parameters: [*dataset]
    post:
      operationId: importRecords
      tags: [records]
      summary: Sort a body of any size into sealed shards
      description: A header such as "X-Source-Names:id=trip_id&start=started_at" gives other names for the id, the start and the end.
      parameters: [*shards, *maxRecords, {name: force, in: query, schema: *flag, description: "Import even into the range of a shard that was removed"}]
      requestBody: *posted
      responses: *done
  /v1/datasets/{dataset}/cache/purge:
    parameters: [*dataset]
    post:
      operationId: purgeCache
      tags: [records]
      summary: Drop cached results, after data was changed outside the server
      parameters: [*from, *to, *at, {name: id, in: query, schema: *text, description: "The id of a shard or a record, instead of a range. A record's time is unknown, so its id drops the pages that hold it and all other kinds of entry."}]
      responses:
        "200": {description: The number of results dropped, content: {application/json: {schema: {type: object, required: [purged], properties: {purged: *count}}}}}
        default: *failure
  /proxy/{dataset}/{path}:
    parameters: [*dataset, {name: path, in: path, required: true, schema: *text, description: "May be empty, or contain slashes"}]
    get:
      operationId: proxy
      tags: [records]
      summary: Forward a request to the dataset's http shards
      description: The other parameters and the reply are those of the services, as dataset.yaml describes them.
      parameters: [*partial]
      responses:
        default:
          description: >-
            The services' answer, or a Failure: 502 if a shard fails, 503 if one is unread or of another kind, and 413 beyond max_bytes.
            HTML, XML and scripts are sent as plain text, and a service's cookies are dropped.
          headers:
            <<: *notices
            X-Shards-Asked: {schema: *text, description: "The shards that were queried, written as in X-Notices"}
            X-Shards-Missing: {schema: *text, description: "With partial=true, the shards that failed. A reply that is an object also lists them in missing."}
          content: *anything

  # SQL
  /v1/sql:
    get: &sql
      operationId: sql
      tags: [sql]
      summary: Answer a statement that changes nothing
      parameters:
        [{name: q, in: query, schema: *text, description: The statement}, *replyFormat, *raw, *explain,
         {name: limit, in: query, schema: *positive, description: "For JSON: return only the first rows, up to 100,000 and about 16 MiB. Any failure is then an ordinary error, and a DELETE is refused."}]
      responses:
        "200":
          description: Without limit, all rows, as a stream. One that fails midway aborts its connection. In JSON Lines and Parquet, a repeated name gets a number, as in total_2.
          headers: *notices
          content: {application/json: {schema: {$ref: "#/components/schemas/Result"}}, <<: *streams}
        default: *failure
    post:
      <<: *sql
      operationId: postSQL
      summary: Answer any statement. DELETE needs the role write.
      requestBody:
        description: The statement, or parameters. The format is detected from the content.
        content:
          text/plain: {schema: *text}
          application/json: &statement {schema: {$ref: "#/components/schemas/Statement"}}
          application/x-www-form-urlencoded: *statement

  # Shards
  /v1/datasets/{dataset}/shards:
    parameters: [*dataset]
    get:
      operationId: listShards
      tags: [shards]
      summary: List the shards that a range stabs, all rejected entries, and the dataset's fields
      description: >-
        The header X-Timesplice-Revision, which a 304 has too, changes whenever an answer from the dataset may have changed.
        Database servers and other nodes don't announce their writes, so with those it also changes every five seconds.
      parameters:
        [*from, *to, *at,
         {name: fields, in: query, schema: *flag, description: "True waits for the types of the fields, and false leaves them out. By default they get a second."},
         {name: copies, in: query, schema: *flag, description: "Counts each shard's copies of crossing records, which reads the shards that have any"}]
      responses:
        "200": {description: In time order, content: {application/json: {schema: {$ref: "#/components/schemas/Listing"}}}}
        "304": *unchanged
        default: *failure
  /v1/datasets/{dataset}/shards/{id}:
    parameters: [*dataset, *id]
    get:
      operationId: describeShard
      tags: [shards]
      summary: Describe one shard
      responses:
        "200": {description: The shard, content: {application/json: {schema: {$ref: "#/components/schemas/ShardDetail"}}}}
        default: *failure
  /v1/datasets/{dataset}/buckets:
    parameters: [*dataset]
    get:
      operationId: listBuckets
      tags: [shards]
      summary: List the buckets, the longest ranges that one set of shards covers
      responses:
        "200":
          description: In time order, with the ids of the shards
          content:
            application/json:
              schema:
                type: object
                required: [buckets]
                properties: {buckets: {type: array, items: {type: object, required: [start, end, shards], properties: {<<: *range, shards: *texts}}}}
        default: *failure
  /v1/datasets/{dataset}/route:
    parameters: [*dataset]
    get:
      operationId: route
      tags: [shards]
      summary: List the shards that a query would read, without reading their records
      parameters: [*from, *to, *at, *where, *filter, *by]
      responses:
        "200":
          description: The ids of the shards, the number of steps in the search, and the ranges that no shard covers
          content: {application/json: {schema: {type: object, required: [shards, probes, gaps], properties: {shards: *texts, probes: *count, gaps: {<<: *ranges, description: The ranges that no shard covers}}}}}
        default: *failure
  /v1/datasets/{dataset}/plan:
    parameters: [*dataset]
    get:
      operationId: plan
      tags: [shards]
      summary: Find the optimal cuts
      parameters:
        - *shards
        - *maxRecords
        - &maxBytes {name: max_bytes, in: query, schema: *text, description: "Cut into the fewest buckets of at most this size, such as 2GB"}
        - *from
        - *to
        - &align {name: align, in: query, schema: {type: string, enum: [hour, day, week, month]}, description: Cut only where such a period begins}
        - {name: tz, in: query, schema: *text, description: "The zone of align, ahead, from and to, such as Europe/Madrid or +01:00. It and align default to the dataset's rollover settings."}
        - {name: ahead, in: query, schema: *text, description: "Plan this much time after the data, such as 12mo, from a forecast"}
        - {name: by_start, in: query, schema: *flag, description: Count each record only in the bucket where it starts}
        - {name: load, in: query, schema: *flag, description: Add a count of the overlapping records over time}
        - {name: format, in: query, schema: {type: string, enum: [json, table, svg, postgres], default: json}}
        - {name: schema, in: query, schema: *text, description: "For format=postgres, by default the current schema. Names are quoted, so case matters."}
        - {name: table, in: query, schema: *text, description: "For format=postgres, by default the dataset's name"}
        - {name: column, in: query, schema: *text, description: "For format=postgres, by default start"}
      responses:
        "200":
          description: The plan
          headers: *notices
          content: {application/json: {schema: {$ref: "#/components/schemas/Plan"}}, text/plain: {schema: *text}, image/svg+xml: *bytes}
        default: *failure
  /v1/datasets/{dataset}/rebalance:
    parameters: [*dataset]
    get:
      operationId: tryRebalance
      tags: [shards]
      summary: Tell what a rebalance would do
      parameters:
        - *shards
        - *maxRecords
        - *maxBytes
        - *align
        - &alignZone {name: tz, in: query, schema: *text, description: "The zone of align. Both default to the dataset's rollover settings."}
      responses:
        "200": {description: What would be done, content: {application/json: {schema: {$ref: "#/components/schemas/Rebalanced"}}}}
        default: *failure
    post:
      operationId: rebalance
      tags: [shards]
      summary: Rewrite the sealed shards with optimal cuts
      parameters:
        - *shards
        - *maxRecords
        - *maxBytes
        - *align
        - *alignZone
        - {name: expect, in: query, schema: *text, description: "The fingerprint of a dry run. If the plan is now another, nothing is done and the status is 409."}
        - {name: dry_run, in: query, schema: *flag, description: Only report what would be done}
      responses:
        "200": {description: What was done, content: {application/json: {schema: {$ref: "#/components/schemas/Rebalanced"}}}}
        default: *failure
  /v1/datasets/{dataset}/seal:
    parameters: [*dataset]
    post: {operationId: seal, tags: [shards], summary: Seal the active shard and compact late changes into their shards, responses: *done}
  /v1/datasets/{dataset}/archive:
    parameters: [*dataset]
    post:
      operationId: archive
      tags: [shards]
      summary: Move the shards that are due to the archive, and delete the obsolete ones there
      parameters: [{name: take_over, in: query, schema: *flag, description: Make this copy of the dataset the one that writes to the archive}]
      responses:
        "200":
          description: The shards that were moved, their bytes, and the shards that were deleted in the archive
          content:
            application/json:
              schema: {type: object, required: [shards, bytes, deleted, notices], properties: {shards: *texts, bytes: *count, deleted: *texts, notices: *texts}}
        default: *failure
  /v1/datasets/{dataset}/verify:
    parameters: [*dataset]
    get:
      operationId: verify
      tags: [shards]
      summary: Check every file and record, changing nothing
      responses:
        "200":
          description: How many shards and records were checked, the damaged shards as faults, and the entries that aren't served and harm no answer
          content:
            application/json:
              schema: {type: object, required: [shards, records, faults, ignored], properties: {shards: *count, records: *count, faults: *rejected, ignored: *rejected}}
        default: *failure
  /v1/datasets/{dataset}/backup:
    parameters: [*dataset]
    post:
      operationId: backup
      tags: [shards]
      summary: Make a backup on the server
      responses:
        "200": {description: The backup's directory, content: {application/json: {schema: {type: object, required: [path], properties: {path: *text}}}}}
        default: *failure

  # Prometheus. A POST takes the same parameters, also as a form in its body.
  /api/v1/query:
    get: &query
      operationId: query
      tags: [prometheus]
      summary: Evaluate PromQL at one time
      parameters:
        - &expr {name: query, in: query, required: true, schema: *text}
        - {name: time, in: query, schema: *text}
        - &most {name: limit, in: query, schema: {type: integer}}
        - &timeout {name: timeout, in: query, schema: *text, description: It can only shorten the server's timeout}
        - &lookback {name: lookback_delta, in: query, schema: *text}
        - &stats {name: stats, in: query, schema: *text}
        - *partial
        - *explain
      responses: &result {"200": {$ref: "#/components/responses/PrometheusResult"}, default: *prometheusFailure}
    post: {<<: *query, operationId: postQuery}
  /api/v1/query_range:
    get: &queryRange
      operationId: queryRange
      tags: [prometheus]
      summary: Evaluate PromQL at each step of a range
      parameters:
        [*expr, *most, *timeout, *lookback, *stats, *partial, *explain,
         {name: start, in: query, required: true, schema: *text},
         {name: end, in: query, required: true, schema: *text},
         {name: step, in: query, required: true, schema: *text}]
      responses: *result
    post: {<<: *queryRange, operationId: postQueryRange}
  /api/v1/series:
    get: &lookup
      operationId: series
      tags: [prometheus]
      summary: List the series that match
      parameters:
        - &match {name: "match[]", in: query, schema: *texts}
        - &start {name: start, in: query, schema: *text}
        - &end {name: end, in: query, schema: *text}
        - *most
        - *partial
      responses: &data {"200": {$ref: "#/components/responses/PrometheusReply"}, default: *prometheusFailure}
    post: {<<: *lookup, operationId: postSeries}
  /api/v1/labels:
    get: &labels {<<: *lookup, operationId: labels, summary: List the names of labels}
    post: {<<: *labels, operationId: postLabels}
  /api/v1/label/{name}/values:
    get:
      <<: *lookup
      operationId: labelValues
      summary: List the values of a label
      parameters: [{name: name, in: path, required: true, schema: *text}, *match, *start, *end, *most, *partial]
  /api/v1/query_exemplars:
    get: &exemplars {<<: *lookup, operationId: exemplars, summary: List the servers' exemplars, parameters: [*expr, *start, *end, *partial]}
    post: {<<: *exemplars, operationId: postExemplars}
  /api/v1/metadata:
    get:
      <<: *lookup
      operationId: metadata
      summary: List the servers' metric metadata
      parameters: [{name: metric, in: query, schema: *text}, *most, {name: limit_per_metric, in: query, schema: {type: integer}}, *partial]
  /api/v1/format_query:
    get: &format {<<: *lookup, operationId: formatQuery, summary: Format an expression, parameters: [*expr]}
    post: {<<: *format, operationId: postFormatQuery}
  /api/v1/parse_query:
    get: &parse {<<: *format, operationId: parseQuery, summary: Give an expression's syntax tree}
    post: {<<: *parse, operationId: postParseQuery}
  /api/v1/read:
    post:
      operationId: remoteRead
      tags: [prometheus]
      summary: Read raw samples by Prometheus's remote read protocol
      requestBody: {required: true, content: {application/x-protobuf: *bytes}}
      responses:
        "200": {description: Samples or streamed chunks, content: {application/x-protobuf: *bytes, application/x-streamed-protobuf: *bytes}}
        default: *prometheusFailure
  /api/v1/status/{page}:
    get:
      operationId: status
      tags: [prometheus]
      summary: Give the engine's version or limits; the other pages are fixed, and warn of that
      parameters: [{name: page, in: path, required: true, schema: {type: string, enum: [buildinfo, flags, config, runtimeinfo, tsdb, walreplay]}}]
      responses: *data
  /api/v1/rules:
    get:
      <<: *lookup
      operationId: rules
      summary: List the servers' rules
      parameters:
        - {name: type, in: query, schema: {type: string, enum: [alert, record]}}
        - {name: "rule_name[]", in: query, schema: *texts}
        - {name: "rule_group[]", in: query, schema: *texts}
        - {name: "file[]", in: query, schema: *texts}
        - *match
        - {name: exclude_alerts, in: query, schema: {type: boolean}}
        - {name: group_limit, in: query, schema: {type: integer}}
        - {name: group_next_token, in: query, schema: *text}
        - *partial
  /api/v1/alerts:
    get: &alerts {<<: *lookup, operationId: alerts, summary: List the servers' alerts, parameters: [*partial]}
  /api/v1/alertmanagers:
    get: {<<: *alerts, operationId: alertmanagers, summary: List the servers' Alertmanagers}
  /api/v1/targets:
    get:
      <<: *lookup
      operationId: targets
      summary: List the servers' targets
      parameters: [{name: state, in: query, schema: {type: string, enum: [active, dropped, any]}}, {name: scrapePool, in: query, schema: *text}, *partial]
  /api/v1/targets/metadata:
    get:
      <<: *lookup
      operationId: targetsMetadata
      summary: List the metric metadata of the servers' targets
      parameters: [{name: match_target, in: query, schema: *text}, {name: metric, in: query, schema: *text}, *most, *partial]
  /api/v1/scrape_pools:
    get: {<<: *alerts, operationId: scrapePools, summary: List the servers' scrape pools}
  /federate:
    get:
      operationId: federate
      tags: [prometheus]
      summary: Give the latest sample of each series that matches, for a Prometheus to scrape
      parameters: [*match, *timeout]
      responses:
        "200": {description: An exposition format, content: {text/plain: *bytes, application/vnd.google.protobuf: *bytes}}
        default: *prometheusFailure
  /-/healthy:
    get: {operationId: prometheusHealthy, tags: [prometheus], summary: The same as /healthz, security: [], responses: *health}
  /-/ready:
    get: {operationId: prometheusReady, tags: [prometheus], summary: The same as /readyz, security: [], responses: *health}

  # The server
  /healthz:
    get: {operationId: health, tags: [server], summary: Check that the server is running, security: [], responses: *health}
  /readyz:
    get: {operationId: ready, tags: [server], summary: Check that the first scan of the data directory is done, security: [], responses: *health}
  /metrics:
    get:
      operationId: metrics
      tags: [server]
      summary: The server's own metrics. A token needs access to all datasets.
      responses:
        "200": {description: In Prometheus's formats, content: {text/plain: {schema: *text}, application/vnd.google.protobuf: *bytes}}
        default: *failure
  /openapi.json:
    get:
      operationId: openAPI
      tags: [server]
      summary: This document
      responses:
        "200": {description: OpenAPI 3.0, content: {application/json: {schema: {type: object}}}}
        "304": *unchanged
        default: *failure
  /:
    get: &console
      operationId: console
      tags: [server]
      summary: The console
      security: []
      responses: {"200": {description: A static file, content: *anything}, "304": *unchanged, default: *failure}
  /console/{file}:
    parameters: [{name: file, in: path, required: true, schema: *text}]
    get: {<<: *console, operationId: consoleFile, summary: The console's scripts and styles}

  # The cluster
  /v1/cluster/nodes:
    get:
      operationId: listNodes
      tags: [cluster]
      summary: List the nodes
      responses:
        "200": {description: The nodes, content: {application/json: {schema: {$ref: "#/components/schemas/Nodes"}}}}
        default: *failure
  /v1/cluster/nodes/{node}:
    parameters: [*node]
    delete:
      operationId: removeNode
      tags: [cluster]
      summary: Remove a node that is down
      parameters: [{name: with_copies, in: query, schema: *flag, description: Drop the copies of its shards too}]
      responses:
        "200": {description: The shards that are kept and lost, content: {application/json: {schema: {$ref: "#/components/schemas/Removal"}}}}
        default: *failure

  # Between nodes
  /v1/datasets/{dataset}/held:
    parameters: [*dataset]
    get: &roster
      operationId: roster
      tags: [nodes]
      summary: List the pieces of this node's local shards
      parameters:
        - {name: known, in: query, schema: *text, description: "The roster version that the caller has. If it is current, the pieces are left out."}
        - {name: schemas, in: query, schema: {type: boolean}, description: "Find the pieces' schemas, and wait briefly for them."}
      responses:
        "200":
          description: The roster
          content:
            application/json:
              schema: {type: object, required: [version], properties: {version: *text, features: *texts, schemas: {type: object}, node: *text, origin: *text, pieces: &objects {type: array, items: {type: object}}, notices: *objects}}
        default: *failure
  /v1/datasets/{dataset}/held/count:
    parameters: [*dataset]
    post: &held
      operationId: heldCount
      tags: [nodes]
      summary: Count or group the records of one piece
      requestBody: {required: true, content: {application/vnd.timesplice.held.v1: *bytes, application/vnd.timesplice.held.v2: *bytes, application/vnd.timesplice.held.v3: *bytes}}
      responses: {"200": {description: The answer, content: {application/vnd.timesplice.held.v1: *bytes}}, default: *failure}
  /v1/datasets/{dataset}/held/scan:
    parameters: [*dataset]
    post: {<<: *held, operationId: heldScan, summary: Read a page of one piece}
  /v1/datasets/{dataset}/held/batch:
    parameters: [*dataset]
    post: {<<: *held, operationId: heldBatch, summary: Read many windows of one piece}
  /v1/datasets/{dataset}/held/metrics/{id}/api/v1/{route}:
    parameters: [*dataset, *id, &route {name: route, in: path, required: true, schema: *text, description: May contain slashes}]
    get: &heldMetrics
      operationId: heldMetrics
      tags: [nodes]
      summary: The Prometheus API of one shard
      description: The series come as they are stored. The parameter labels_version says which labels the caller assumes the shard to have.
      responses: {"200": {description: As under /api/v1, content: *anything}, default: *prometheusFailure}
    post: {<<: *heldMetrics, operationId: postHeldMetrics}
  /v1/cluster/nodes/{node}/{shelf}/v1/datasets/{dataset}/held:
    parameters: [*node, &shelf {name: shelf, in: path, required: true, schema: {type: string, enum: [own, copies]}}, *dataset]
    get: {<<: *roster, operationId: shelfRoster, summary: "List a node's own pieces, or its copies"}
  /v1/cluster/nodes/{node}/{shelf}/v1/datasets/{dataset}/held/{route}:
    parameters: [*node, *shelf, *dataset, *route]
    get: &shelfRead
      operationId: shelfRead
      tags: [nodes]
      summary: Read from a node's own pieces or its copies
      responses: {default: {description: "As under /v1/datasets/{dataset}/held", content: *anything}}
    post: {<<: *shelfRead, operationId: postShelfRead}
  /v1/cluster/nodes/{node}/known:
    parameters: [*node]
    get:
      operationId: known
      tags: [nodes]
      summary: Ask a node for its members and datasets when etcd can't be reached
      responses:
        "200":
          description: The ids of all nodes that it knows, and the datasets of which it has local shards
          content:
            application/json:
              schema:
                type: object
                required: [nodes, datasets]
                additionalProperties: false
                properties: {nodes: {type: array, items: *text}, datasets: {type: array, items: *text}}
        default: *failure
  /v1/cluster/nodes/{node}/files/{shard}:
    parameters: [*node, {name: shard, in: path, required: true, schema: *text}]
    get:
      operationId: shardFiles
      tags: [nodes]
      summary: Fetch a sealed shard, to keep a copy
      parameters: [{name: dataset, in: query, required: true, schema: *text}]
      responses: {"200": {description: Its files, content: {application/x-tar: *bytes}}, default: *failure}

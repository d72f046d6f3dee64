// Package wire holds what the HTTP API and its clients must agree on: the JSON
// shapes of replies, and the parameters that select records.
//
// Outside programs rely on the JSON names and shapes: add to them, but never rename
// or remove. A list is never null; see [List].
package wire

import (
	"encoding/json"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// The media types of replies.
const (
	JSON      = "application/json"
	JSONLines = "application/x-ndjson"
	CSV       = "text/csv"
	Parquet   = "application/vnd.apache.parquet"
)

// MediaType returns the media type for a value of the parameter format, or "" if there is none.
func MediaType(format string) string {
	return map[string]string{"json": JSON, "jsonl": JSONLines, "csv": CSV, "parquet": Parquet}[format]
}

// CacheHeader is "hit" on a read that the result cache answered, and otherwise "miss".
const CacheHeader = "X-Cache"

// RevisionHeader comes with the list of shards, and holds [router.Dataset.Revision].
const RevisionHeader = "X-Timesplice-Revision"

// CacheVerdict returns the value of [CacheHeader].
func CacheVerdict(cached bool) string {
	if cached {
		return "hit"
	}
	return "miss"
}

// List makes an empty list encode as [], not as null.
func List[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}

// Failure is the body of every reply that is not a success.
type Failure struct {
	Error Problem `json:"error"`
}

// Problem says what went wrong: the code to a program, the message to a person.
type Problem struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Shard   string `json:"shard,omitempty"` // the id of the shard that failed
	// Parameter is where, filter, other_where or other_filter if its condition is surely a mistake.
	Parameter string `json:"parameter,omitempty"`
	// Line and Column are the place of a mistake in SQL. Both start at 1, and a column counts code points.
	Line   int `json:"line,omitempty"`
	Column int `json:"column,omitempty"`
}

// Health is the reply to GET /healthz and /readyz.
type Health struct {
	Status   string `json:"status"`
	Instance string `json:"instance,omitempty"`
}

// Datasets is the reply to GET /v1/datasets.
type Datasets struct {
	Datasets []Dataset `json:"datasets"`
}

// Dataset is an entry of [Datasets].
type Dataset struct {
	Name string `json:"name"`
}

// Listing is the reply to GET /shards.
type Listing struct {
	Shards   []Shard           `json:"shards"`
	Rejected []router.Rejected `json:"rejected"`
	Lost     []Shard           `json:"lost,omitempty"`     // rejected entries that make reads of their range fail
	Arriving []Shard           `json:"arriving,omitempty"` // rejected entries that seem to be still being copied in
	Removed  []Shard           `json:"removed,omitempty"`  // shards that a user has lately taken out of the dataset
	Notices  []string          `json:"notices,omitempty"`
	Holds    string            `json:"holds,omitempty"` // "records" or "metrics"

	ExternalLabels []router.LabelVerdict `json:"external_labels,omitempty"`

	// A dataset of records has Fields, or else a FieldsFault that says why their types aren't known.
	Fields        []Field             `json:"fields,omitzero"`
	FieldsFault   string              `json:"fields_fault,omitempty"`
	FieldsNotices []string            `json:"fields_notices,omitempty"`
	Aliases       map[string][]string `json:"aliases,omitempty"` // the other names of id, start and end
}

// TypesPending is the FieldsFault of a [Listing] that didn't wait for the types.
const TypesPending = "the types aren't known yet: fields=true waits for them"

// Field is a field of a dataset, and how its values are read.
type Field struct {
	Name      string      `json:"name"`
	Type      expr.Type   `json:"type"`
	Source    expr.Source `json:"source"`
	Aliases   []string    `json:"aliases,omitempty"`
	Stored    []string    `json:"stored"` // the names that it has in records
	Notation  string      `json:"notation,omitempty"`
	DateOrder string      `json:"date_order,omitempty"`
	TZ        string      `json:"tz,omitempty"`
	Doubt     string      `json:"doubt,omitempty"`  // why reads that need its values fail
	Notice    string      `json:"notice,omitempty"` // what has been guessed
}

// Shard is an entry of a [Listing].
type Shard struct {
	ID          string             `json:"id"`
	Name        string             `json:"name"`
	Kind        string             `json:"kind"`
	State       string             `json:"state"`
	Archive     string             `json:"archive,omitempty"` // the URL or the path of an archived shard
	URL         string             `json:"url,omitempty"`     // of a shard in a folder in a bucket
	Node        string             `json:"node,omitempty"`    // the descriptor or the node through which it is read
	Origin      string             `json:"origin"`
	Generation  uint64             `json:"generation"`
	Start       span.Time          `json:"start"`
	End         span.Time          `json:"end"`
	Records     int64              `json:"records"`
	Copies      int64              `json:"copies,omitempty"` // of crossing records; only if they were asked for
	Bytes       int64              `json:"bytes"`
	LateChanges int64              `json:"late_changes"`
	Healthy     bool               `json:"healthy"`
	Format      int                `json:"format,omitempty"` // only for a sealed shard on this node
	Statistics  bool               `json:"statistics,omitempty"`
	Fault       string             `json:"fault,omitempty"` // the error of the last check of its store
	Fix         string             `json:"fix,omitempty"`   // what the user can do about an unread entry
	Notes       []string           `json:"notes,omitempty"`
	Choice      *shardstore.Choice `json:"choice,omitempty"`   // the detected columns of a SQL table
	Forecast    *Forecast          `json:"forecast,omitempty"` // only for the active shard

	// Only a shard of metrics has these.
	ExternalLabels map[string]string `json:"external_labels,omitempty"`
	LabelsUnknown  bool              `json:"labels_unknown,omitempty"` // its store or its node hasn't told the external labels
	Labels         map[string]string `json:"labels,omitempty"`         // that its series get
	RemovedLabels  []string          `json:"removed_labels,omitempty"`
	ReplicaGroup   string            `json:"replica_group,omitempty"`
	Resolution     string            `json:"resolution,omitempty"` // such as "5m", if it is downsampled
}

// UnmarshalJSON reads a null start or end as unbounded.
func (s *Shard) UnmarshalJSON(data []byte) error {
	type plain Shard
	*s = Shard{Start: span.Min, End: span.Max}
	return json.Unmarshal(data, (*plain)(s))
}

// Forecast tells how near the active shard is to rolling over.
type Forecast struct {
	Limit     int64      `json:"limit"`
	Fill      float64    `json:"fill"`
	PerSecond float64    `json:"per_second"`
	RollsAt   span.Time  `json:"rolls_at"`         // null if unknown
	CutAt     *span.Time `json:"cut_at,omitempty"` // the calendar bound, with an alignment
}

// UnmarshalJSON reads a null rolls_at as [span.Max].
func (f *Forecast) UnmarshalJSON(data []byte) error {
	type plain Forecast
	*f = Forecast{RollsAt: span.Max}
	return json.Unmarshal(data, (*plain)(f))
}

// Count is the reply to GET /count.
type Count struct {
	Count int64 `json:"count"`
	QueryStats
}

// QueryStats are the last members of the reply to a read.
type QueryStats struct {
	Asked int `json:"asked"` // the number of shards that were read
	// Missing is present, even if empty, when a partial answer was asked for.
	Missing []router.Missing `json:"missing,omitzero"`
	Explain *trace.Report    `json:"explain,omitempty"`
	// Notices say why the answer may not be the one that was wanted: a condition looks
	// like a mistake, or a shard is still being copied in.
	Notices []string `json:"notices,omitempty"`
}

// SQLStats are the members of the reply to /v1/sql that follow "columns" and "rows".
type SQLStats struct {
	More    bool          `json:"more,omitempty"` // the parameter limit has left rows out
	Asked   int           `json:"asked"`
	Notices []string      `json:"notices"`
	Explain *trace.Report `json:"explain,omitempty"`
}

// Cluster is the reply to GET /v1/cluster/nodes.
type Cluster struct {
	Self  string `json:"self"`            // the id of the node that answers
	Fault string `json:"fault,omitempty"` // why the list may be out of date
	Nodes []Node `json:"nodes"`
}

// Known is a node's reply to a peer that can't reach etcd.
type Known struct {
	Nodes    []string `json:"nodes"`    // the ids of all nodes that it knows, including itself and removed ones
	Datasets []string `json:"datasets"` // the datasets of which it has local shards
}

// The states of a node.
const (
	NodeLive    = "live"
	NodeDown    = "down"
	NodeRemoved = "removed"
	NodeUnknown = "unknown"
)

// Node is a member of a cluster.
type Node struct {
	ID      string `json:"id"`
	URL     string `json:"url"`
	State   string `json:"state"`
	Shards  int    `json:"shards"`  // the node's own shards
	Lacking int    `json:"lacking"` // own shards with an up-to-date copy on too few live nodes
	Copies  int    `json:"copies"`  // its copies of other nodes' shards
}

// Removal is the reply to DELETE /v1/cluster/nodes/{id}.
type Removal struct {
	Kept int         `json:"kept"` // how many shards of removed nodes are still served from copies
	Lost []LostShard `json:"lost"`
}

// LostShard is a shard that a dataset no longer has, because its node was removed.
type LostShard struct {
	Node    string     `json:"node"`
	Dataset string     `json:"dataset"`
	Name    string     `json:"name"`
	Range   span.Range `json:"range"`
}

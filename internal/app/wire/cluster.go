package wire

import "github.com/timesplice/timesplice/catalog/span"

// Cluster is the reply to GET /v1/cluster/nodes.
type Cluster struct {
	Self  string `json:"self"`            // the id of the node that answers
	Fault string `json:"fault,omitempty"` // why the list is only the last known one
	Nodes []Node `json:"nodes"`
}

// Known is what one node tells another that can't reach etcd.
type Known struct {
	Nodes    []string `json:"nodes"`    // the ids of all that it knows, its own and removed ones too
	Datasets []string `json:"datasets"` // those that it holds itself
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
	Shards  int    `json:"shards"`  // its own
	Lacking int    `json:"lacking"` // of those, the ones that are current on too few live nodes
	Copies  int    `json:"copies"`  // of other nodes' shards
}

// Removal is the reply to DELETE /v1/cluster/nodes/{id}.
type Removal struct {
	Kept int         `json:"kept"` // the shards of removed nodes that are read from copies
	Lost []LostShard `json:"lost"`
}

// LostShard is time that a removal has taken out of a dataset.
type LostShard struct {
	Node    string     `json:"node"`
	Dataset string     `json:"dataset"`
	Name    string     `json:"name"`
	Range   span.Range `json:"range"`
}

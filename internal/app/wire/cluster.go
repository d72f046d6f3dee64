package wire

import "github.com/timesplice/timesplice/catalog/span"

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

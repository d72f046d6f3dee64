package discover

import (
	"fmt"
	"path"
	"strings"

	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// labelsAt returns the keys for labels of the folder descriptors at or above a name, or nil.
func labelsAt(descriptors map[string]folderDescriptor, name string) (labels *shardstore.Labels) {
	for ; len(descriptors) > 0 && name != "." && name != "/"; name = path.Dir(name) {
		if d, ok := descriptors[name]; ok {
			labels = labels.Under(&d.labels)
		}
	}
	return labels
}

// labeled applies the keys of its folder descriptors to a new entry, and returns it.
func labeled(e *layout.Entry, folder *shardstore.Labels) *layout.Entry {
	if e.FolderLabels = folder; e.Stray() {
		return e
	}
	if known := e.Info.Labels; e.Err != nil && known != nil && e.Info.GlobalID { // it may have the keys of an earlier descriptor
		e.Info.Labels = &shardstore.Labels{External: known.External, Unrecorded: known.Unrecorded, Unknown: known.Unknown}
	} else if e.Err != nil && known == nil && folder != nil {
		e.Info.Labels = &shardstore.Labels{Unknown: true}
	}
	e.Info = labeledID(e.Info, folder)
	e.Info.Labels = e.PlacedLabels(e.Info.Labels)
	return e
}

// labeledID gives a block an id of its own for each set of added labels. Its copies count once only
// if they hold the same series.
func labeledID(info shardstore.Info, folder *shardstore.Labels) shardstore.Info {
	if !info.Metrics || !info.GlobalID {
		return info
	}
	info.ID, _, _ = strings.Cut(info.ID, "~")
	if added := folder.OrNone().Added; len(added) > 0 {
		info.ID += "~" + hash(fmt.Appendf(nil, "%q", added))
	}
	info.Origin = info.ID
	return info
}

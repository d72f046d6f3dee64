package nodewire

import (
	"errors"
	"fmt"
	"hash/fnv"
	"net/http"
	"strconv"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// LabelsParam is in each read of a piece of metrics. It has the [LabelsVersion] that the
	// reader assumes. The first release neither sends nor checks it.
	LabelsParam = "labels_version"
	// StatusRelabeled answers a read whose shard has other labels by now.
	StatusRelabeled = http.StatusConflict
)

var untold = &shardstore.Labels{Unknown: true, Untold: true}

// LabelsVersion changes with the labels that can change a shard's series.
func LabelsVersion(labels *shardstore.Labels) string {
	l, sum := labels.OrNone(), fnv.New64a()
	fmt.Fprintf(sum, "%q %q %q %t", l.External, l.Added, l.Dropped, l.Unknown)
	return strconv.FormatUint(sum.Sum64(), 36)
}

// Relabeled reports whether another node has answered a read with [StatusRelabeled].
func Relabeled(err error) bool {
	status, ok := errors.AsType[*descriptor.StatusError](err)
	return ok && status.Code == StatusRelabeled
}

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
	// LabelsParam is a parameter of each read of a piece of metrics. Its value is the [LabelsVersion] that the
	// reader assumes. The first release neither sends nor checks it.
	LabelsParam = "labels_version"
	// StatusRelabeled answers a read if the shard's labels no longer have the version that the reader assumed.
	StatusRelabeled = http.StatusConflict
)

var untold = &shardstore.Labels{Unknown: true, Untold: true}

// LabelsVersion returns a hash of the label settings that affect a shard's series.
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

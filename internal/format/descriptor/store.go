package descriptor

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
)

// Store returns the value of [shardstore.Info.Store]. The headers are part of the hash, since they may name a tenant.
func (d *Descriptor) Store() string {
	sum := sha256.Sum256(fmt.Append(nil, d.Kind, " ", d.url, " ", d.headers))
	return hex.EncodeToString(sum[:8])
}

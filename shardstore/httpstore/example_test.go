package httpstore_test

import (
	"fmt"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/shardstore/httpstore"
)

// A router that has the kind among its options does this with each dataset.yaml.
func ExampleKind_With() {
	for _, section := range []string{"{from: since, to: until, rows: events, time: at}", "{from: since, to: until}"} {
		_, err := httpstore.Kind{}.With(func(into any) error { return yaml.Unmarshal([]byte(section), into) })
		fmt.Println(err)
	}
	// Output:
	// <nil>
	// time must name the field, or the index, of a row's time
}

package api

import (
	_ "embed" // for openAPISource
	"encoding/json"
	"maps"
	"net/http"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/internal/app/wire"
)

//go:embed openapi.yaml
var openAPISource string

// object is a mapping of the document.
type object = map[string]any

func (s *server) serveOpenAPI(w http.ResponseWriter, r *request) error {
	text, err := s.openAPI()
	if err == nil {
		s.replyIfChanged(w, r, wire.JSON, text)
	}
	return err
}

// renderOpenAPI completes the source, which says only once what many routes share.
func renderOpenAPI(version string) ([]byte, error) {
	var doc struct {
		OpenAPI    string            `json:"openapi"`
		Info       object            `json:"info"`
		Tags       []object          `json:"tags"`
		Security   []object          `json:"security"`
		Paths      map[string]object `json:"paths"`
		Components object            `json:"components"`
	}
	if err := yaml.Unmarshal([]byte(openAPISource), &doc); err != nil {
		return nil, err
	}
	doc.Info["version"] = version
	for path, item := range maps.Clone(doc.Paths) {
		if strings.HasPrefix(path, "/api/v1/") || strings.HasPrefix(path, "/-/") {
			doc.Paths[prometheusPath+path] = forAnyDataset(item)
		}
	}
	text, err := json.Marshal(doc)
	return append(text, '\n'), err
}

// forAnyDataset returns a path of the Prometheus API as it is under prometheusPath.
func forAnyDataset(item object) object {
	named := object{"parameters": []object{{"$ref": "#/components/parameters/dataset"}}}
	for method, value := range item {
		operation := maps.Clone(value.(object))
		operation["operationId"] = operation["operationId"].(string) + "In"
		named[method] = operation
	}
	return named
}

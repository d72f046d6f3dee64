package api

import (
	"cmp"
	_ "embed" // for openAPISource
	"encoding/json"
	"maps"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/api/internal/console"
	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

// The routes in this file serve files that are built into the program.

func (s *server) consoleFile(r *request) error {
	name := cmp.Or(r.state.pathValue("file"), console.Page)
	body, mediaType, ok := console.File(name)
	if !ok {
		return classed.Errorf(router.ErrNotFound, "the console has no file %q", name)
	}
	respond.SetHeaders(r.w.Header(), "Content-Security-Policy", console.Policy, "Referrer-Policy", "no-referrer")
	respond.IfChanged(r.w, r.Request, mediaType, body)
	return nil
}

//go:embed openapi.yaml
var openAPISource string

// object is a JSON object of the OpenAPI document.
type object = map[string]any

func (s *server) serveOpenAPI(r *request) error {
	text, err := s.openAPI()
	if err == nil {
		respond.IfChanged(r.w, r.Request, wire.JSON, text)
	}
	return err
}

// renderOpenAPI returns openapi.yaml as JSON, with the version, and with each path of the
// Prometheus API repeated under prometheusPath.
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
		if strings.HasPrefix(path, "/api/v1/") || strings.HasPrefix(path, "/-/") || path == "/federate" {
			doc.Paths[prometheusPath+path] = withDatasetParam(item)
		}
	}
	text, err := json.Marshal(doc)
	return append(text, '\n'), err
}

// withDatasetParam returns the copy of a Prometheus path item for prometheusPath.
func withDatasetParam(item object) object {
	named := object{"parameters": []object{{"$ref": "#/components/parameters/dataset"}}}
	for method, value := range item {
		operation := maps.Clone(value.(object))
		operation["operationId"] = operation["operationId"].(string) + "In"
		named[method] = operation
	}
	return named
}

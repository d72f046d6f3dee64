package api_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"mime"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/api/internal/promapi"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router/promproxy"
)

// contract is the OpenAPI document, made strict: a key that it doesn't list is an error.
type contract struct {
	*openapi3.T
	paths *mux.Router
}

var loadContract = sync.OnceValues(func() (c contract, err error) {
	var tree any
	text, err := api.RenderOpenAPI("test")
	if err == nil {
		err = json.Unmarshal(text, &tree)
	}
	if err == nil {
		forbidOtherKeys(tree)
		text, err = json.Marshal(tree)
	}
	if err == nil {
		c.T, err = openapi3.NewLoader().LoadFromData(text)
	}
	if err != nil {
		return c, err
	}
	c.paths = mux.NewRouter().UseEncodedPath().SkipClean(true)
	withSlashes := strings.NewReplacer("/{path}", "{path:(?:/.*)?}", "{route}", "{route:.*}", "{file}", "{file:.+}")
	for _, path := range c.Paths.InMatchingOrder() {
		c.paths.Path(withSlashes.Replace(path)).Name(path)
	}
	return c, nil
})

func forbidOtherKeys(tree any) {
	switch node := tree.(type) {
	case []any:
		for _, child := range node {
			forbidOtherKeys(child)
		}
	case map[string]any:
		for _, child := range node {
			forbidOtherKeys(child)
		}
		if node["properties"] != nil && node["additionalProperties"] == nil {
			node["additionalProperties"] = false
		}
	}
}

// find returns the path of the document that a request goes to, or nil.
func (c contract) find(r *http.Request) *openapi3.PathItem {
	if match := new(mux.RouteMatch); c.paths.Match(r, match) {
		return c.Paths.Value(match.Route.GetName())
	}
	return nil
}

// maxChecked spares the tests of large replies the time that validation takes.
const maxChecked = 100 << 10

// conform checks a reply against the document. The fixture calls it for every one.
// What isn't in the document is left to [TestOpenAPICoversEveryRoute].
func conform(req *http.Request, r reply) error {
	c, err := loadContract()
	if err != nil {
		return err
	}
	item := c.find(req)
	if item == nil || item.GetOperation(req.Method) == nil || r.err != nil || len(r.body) > maxChecked {
		return nil
	}
	responses := item.GetOperation(req.Method).Responses
	response := responses.Status(r.status)
	if response == nil {
		response = responses.Default()
	}
	if r.body == "" && len(response.Value.Content) == 0 {
		return nil
	}
	mediaType, _, _ := mime.ParseMediaType(r.header.Get("Content-Type"))
	content := response.Value.Content.Get(mediaType)
	switch {
	case content == nil:
		return fmt.Errorf("it has no %q for status %d", mediaType, r.status)
	case content.Schema == nil || mediaType != wire.JSON || r.header.Get("Content-Encoding") != "":
		return nil
	}
	// Fields may hold numbers that no float does.
	var body any
	decoder := json.NewDecoder(strings.NewReader(r.body))
	decoder.UseNumber()
	if err := decoder.Decode(&body); err != nil {
		return err
	}
	return content.Schema.Value.VisitJSON(body, openapi3.VisitAsResponse())
}

func TestOpenAPIIsValid(t *testing.T) {
	f := start(t, api.Options{Version: "v1.2.3"})
	doc, err := openapi3.NewLoader().LoadFromData([]byte(f.ok("GET /openapi.json", "")))
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil || doc.Info.Version != "v1.2.3" {
		t.Fatalf("%v, in the document of %+v", err, doc)
	}
}

func TestOpenAPIRefusesWrongReplies(t *testing.T) {
	req, _ := http.NewRequest(http.MethodGet, base+"/count", nil)
	for body, good := range map[string]bool{
		`{"count":1,"asked":1}`: true, `{"count":1}`: false, `{"count":"1","asked":1}`: false, `{"count":1,"asked":1,"new":1}`: false,
	} {
		if err := conform(req, reply{http.StatusOK, http.Header{"Content-Type": {wire.JSON}}, body, nil}); good != (err == nil) {
			t.Errorf("%s: %v", body, err)
		}
	}
}

// The routes tell their methods and parameters when they refuse others.
func TestOpenAPICoversEveryRoute(t *testing.T) {
	c, err := loadContract()
	if err != nil {
		t.Fatal(err)
	}
	f := startNode(t, api.Options{})
	if err := os.Mkdir(filepath.Join(f.dir, "metrics"), 0o755); err != nil {
		t.Fatal(err)
	}
	engine, _ := promproxy.New(promproxy.Options{})
	var paths []string
	for _, name := range api.RouteNames(f.Config.Handler) {
		switch {
		case strings.HasSuffix(name, "/api/v1/"):
			for _, route := range promapi.New(f.router, promapi.Options{Engine: engine, Now: fakeClock(0)}).Routes() {
				paths = append(paths, name+route)
			}
		case strings.Contains(name, "{shelf}"):
			paths = append(paths, name, name+"/count")
		default:
			paths = append(paths, name)
		}
	}

	variable, reached := regexp.MustCompile(`\{\w+\}`), map[*openapi3.PathItem]bool{}
	for _, template := range paths {
		path := variable.ReplaceAllString(strings.Replace(template, "{shelf}", "own", 1), "metrics")
		req, _ := http.NewRequest(http.MethodGet, path, nil)
		item := c.find(req)
		if reached[item] = true; item == nil {
			t.Errorf("%s isn't in openapi.yaml", template)
			continue
		}
		if strings.Contains(template, "{shelf}") || strings.Contains(template, "/held/metrics/") {
			continue // these lead on to routes that are checked in their own place
		}
		allowed := strings.Split(f.do("PATCH "+path, "").header.Get("Allow"), ", ")
		allowed = slices.DeleteFunc(allowed, func(method string) bool { return method == http.MethodHead })
		if listed := slices.Sorted(maps.Keys(item.Operations())); !slices.Equal(listed, allowed) {
			t.Errorf("%s takes %v, and openapi.yaml says %v", template, allowed, listed)
		}
		if !strings.Contains(template, "/api/v1/") && !strings.HasPrefix(template, "/proxy/") && !strings.HasSuffix(template, "/federate") { // which take any
			f.checkParameters(path, item)
		}
	}
	for path, item := range c.Paths.Map() {
		if !reached[item] {
			t.Errorf("%s is in openapi.yaml, but no route", path)
		}
	}
}

func (f *fixture) checkParameters(path string, item *openapi3.PathItem) {
	for method, operation := range item.Operations() {
		problem := f.refused(f.do(method+" "+path+"?unheard=1", ""), http.StatusBadRequest, "invalid", "this route takes ")
		_, names, _ := strings.Cut(strings.TrimSuffix(problem.Message, "none"), "this route takes ")
		taken := strings.Fields(strings.ReplaceAll(names, ",", ""))
		var listed []string
		for _, p := range operation.Parameters {
			listed = append(listed, p.Value.Name)
			if kind := p.Value.Schema.Value.Type; kind.Is("boolean") || kind.Is("integer") {
				f.checkBadValue(method, path, p.Value.Name)
			}
		}
		if slices.Sort(taken); !slices.Equal(taken, slices.Sorted(slices.Values(listed))) {
			f.Errorf("%s %s takes %v, and openapi.yaml says %v", method, path, taken, listed)
		}
	}
}

// checkBadValue makes sure that no handler goes on after rejecting a parameter.
func (f *fixture) checkBadValue(method, target, name string) {
	required := map[string]string{"join": "&with=metrics", "histogram": "&step=1h", "plan": "&shards=2"}[filepath.Base(target)]
	if name == "shards" {
		required = ""
	}
	f.refused(f.do(method+" "+target+"?"+name+"=bad"+required, ""), http.StatusBadRequest, "invalid", name+" is ")
}

// The fixture checks each reply, so this asks for those that no other test does.
func TestOpenAPIDescribesSuccesses(t *testing.T) {
	f := start(t, api.Options{})
	f.fill(8)
	f.block("metrics", 0)
	f.put("d/dataset.yaml", "archive: {url: ../_archive}")
	f.rescan()
	for _, line := range []string{"POST /archive", "GET /shards", "GET /verify", "POST /backup", "POST /seal", "GET /held", "GET /buckets", "GET /route", "GET /plan?shards=2&load=true", "GET /rebalance?max_bytes=1MB&align=day", "POST /rebalance?shards=2"} {
		f.ok(strings.Replace(line, " ", " "+base, 1), "")
	}
	for _, route := range []string{
		"query?query=up&time=60&stats=all", "query_range?query=up&start=0&end=60&step=15", "series?match[]=up", "labels", "label/job/values",
		"query_exemplars?query=up", "metadata", "format_query?query=1", "parse_query?query=1", "status/buildinfo", "rules", "targets/metadata",
	} {
		f.ok("GET /api/v1/"+route, "")
		f.ok("GET /prometheus/metrics/api/v1/"+route, "")
	}
	f.ok("GET /federate?match[]=up", "")
}

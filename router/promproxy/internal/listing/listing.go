// Package listing merges the servers' lists of rules, alerts and targets. It decodes only the members
// that it needs, so the others survive, also those that a later Prometheus adds. It does no I/O.
package listing

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/router/internal/labeling"
)

// Object is a JSON object whose members are left as the server wrote them.
type Object map[string]json.RawMessage

// Text returns a member, or "" unless it is a string.
func (o Object) Text(name string) (text string) {
	_ = json.Unmarshal(o[name], &text)
	return text
}

// time returns a member, or the zero time unless it is one.
func (o Object) time(name string) (t time.Time) {
	_ = json.Unmarshal(o[name], &t)
	return t
}

// Set takes only values that always encode.
func (o Object) Set(name string, value any) { o[name], _ = json.Marshal(value) }

// shape says how to merge the objects of one list.
type shape struct {
	labels   []string // the members that hold label sets; the first is part of the identity
	identity []string // the other members in which two different objects differ
	// compare is positive if a is the better of two replicas' versions of an object. It may be nil.
	compare func(a, b Object) int
	lists   map[string]*shape // the members that are lists, and are merged in turn
	names   string            // the member that is a list of strings, if there is one
}

// by compares a member by the place of its value in a list, the best last.
func by(member string, values ...string) func(a, b Object) int {
	return func(a, b Object) int {
		return cmp.Compare(slices.Index(values, a.Text(member)), slices.Index(values, b.Text(member)))
	}
}

var (
	byState  = by("state", "inactive", "pending", "firing")
	byHealth = by("health", "err", "down", "ok", "up")

	alertShape = &shape{
		labels:  []string{"labels"},
		compare: func(a, b Object) int { return cmp.Or(byState(a, b), b.time("activeAt").Compare(a.time("activeAt"))) },
	}
	ruleShape = &shape{
		labels: []string{"labels"}, identity: []string{"type", "name", "query", "duration"},
		compare: func(a, b Object) int { return cmp.Or(byState(a, b), byHealth(a, b)) },
		lists:   map[string]*shape{"alerts": alertShape},
	}
	// As in one Prometheus, a file and a name make one group. It has the rules of all regions.
	groupShape = &shape{
		identity: []string{"file", "name"},
		compare:  func(a, b Object) int { return a.time("lastEvaluation").Compare(b.time("lastEvaluation")) },
		lists:    map[string]*shape{"rules": ruleShape},
	}
	alertmanagerShape = &shape{identity: []string{"url"}}

	// routes has the shape of each route's data. Data that is a list counts as the member "".
	routes = map[string]*shape{
		"rules":  {lists: map[string]*shape{"groups": groupShape}},
		"alerts": {lists: map[string]*shape{"alerts": alertShape}},
		"targets": {lists: map[string]*shape{
			"activeTargets":  {labels: []string{"labels", "discoveredLabels"}, identity: []string{"scrapePool", "scrapeUrl"}, compare: byHealth},
			"droppedTargets": {labels: []string{"discoveredLabels"}},
		}},
		"targets/metadata": {lists: map[string]*shape{"": {labels: []string{"target"}, identity: []string{"metric"}}}},
		"alertmanagers":    {lists: map[string]*shape{"activeAlertmanagers": alertmanagerShape, "droppedAlertmanagers": alertmanagerShape}},
		"scrape_pools":     {names: "scrapePools"},
	}
)

// Item is an object with the labels of the dataset.
type Item struct {
	Object
	Lists  map[string][]*Item // a list that is absent or null stays in Object
	Labels labels.Labels
	Names  []string
	Key    string // equal in the replicas of an object
	Rule   *labeling.Rule
}

// Data returns the item as a value for package json.
func (it *Item) Data() map[string]any {
	members := make(map[string]any, len(it.Object)+len(it.Lists))
	for name, value := range it.Object {
		members[name] = value
	}
	for name := range it.Lists {
		members[name] = it.List(name)
	}
	return members
}

// List is [Item.Data] for the elements of a list.
func (it *Item) List(name string) []map[string]any {
	list := make([]map[string]any, len(it.Lists[name]))
	for i, element := range it.Lists[name] {
		list[i] = element.Data()
	}
	return list
}

// Keep drops the other elements of a list.
func (it *Item) Keep(name string, wanted func(*Item) bool) {
	it.Lists[name] = slices.DeleteFunc(it.Lists[name], func(element *Item) bool { return !wanted(element) })
}

// Has reports whether the package knows a route, such as "rules".
func Has(route string) bool { return routes[route] != nil }

// Decode returns the data of one server's reply to a route, under that server's rule. Error
// messages in the data go through quote.
func Decode(route string, data json.RawMessage, rule *labeling.Rule, quote func(string) string) (*Item, error) {
	top, o := routes[route], Object{}
	if top.lists[""] != nil {
		o[""] = data
	} else if json.Unmarshal(data, &o) != nil {
		return nil, fmt.Errorf("the data of its reply to /api/v1/%s isn't an object", route)
	}
	if o.Text("groupNextToken") != "" {
		return nil, errors.New("it sent only some of its rule groups: remove group_limit from the descriptor's url")
	}
	it, _, err := top.decode(o, rule, quote)
	if err != nil {
		return nil, fmt.Errorf("its reply to /api/v1/%s can't be read: %w", route, err)
	}
	return it, nil
}

// Merge returns the servers' data for a route as one, which has all of the route's lists.
func Merge(route string, each []*Item) *Item {
	top, empty := routes[route], &Item{Object: Object{}, Lists: map[string][]*Item{}}
	for name := range top.lists {
		empty.Lists[name] = nil
	}
	return top.merge(append([]*Item{empty}, each...))
}

// maxLabelBytes keeps a label set below the size at which package labels panics, even if
// decoding replaces each byte by three.
const maxLabelBytes = 4 << 20

// decode applies a server's rule to one of its objects. It also returns which replica the object
// is from, since a server such as Thanos may have several.
func (s *shape) decode(o Object, rule *labeling.Rule, quote func(string) string) (it *Item, replica string, _ error) {
	if o == nil {
		o = Object{}
	}
	it = &Item{Object: o, Rule: rule}
	for _, name := range slices.Backward(s.labels) {
		var stored labels.Labels
		if text := o[name]; text != nil && (len(text) > maxLabelBytes || json.Unmarshal(text, &stored) != nil) {
			return nil, "", fmt.Errorf("%q isn't a set of labels", name)
		}
		if it.Labels, replica = rule.Apply(stored, labels.NewBuilder(stored)), rule.ReplicaOf(stored); !labels.Equal(it.Labels, stored) {
			o.Set(name, it.Labels)
		}
	}
	it.Key = it.Labels.String()
	for _, name := range s.identity {
		it.Key += "\x00" + cmp.Or(o.Text(name), string(o[name]))
	}
	if text := o.Text("lastError"); text != "" {
		o.Set("lastError", quote(text))
	}
	if text := o[s.names]; s.names != "" && text != nil && json.Unmarshal(text, &it.Names) != nil {
		return nil, "", fmt.Errorf("%q isn't a list of names", s.names)
	}
	for name, element := range s.lists {
		var objects []Object
		if text := o[name]; text != nil && json.Unmarshal(text, &objects) != nil {
			return nil, "", fmt.Errorf("%q isn't a list of objects", cmp.Or(name, "data"))
		} else if objects == nil {
			continue
		}
		list, err := element.decodeList(objects, rule, quote)
		if err != nil {
			return nil, "", err
		}
		if it.Lists == nil {
			it.Lists = map[string][]*Item{}
		}
		it.Lists[name] = list
		delete(o, name)
	}
	return it, replica, nil
}

// decodeList numbers the objects of one replica that look alike, so that they all stay.
func (s *shape) decodeList(objects []Object, rule *labeling.Rule, quote func(string) string) ([]*Item, error) {
	list, seen := make([]*Item, len(objects)), map[[2]string]int{}
	for i, o := range objects {
		it, replica, err := s.decode(o, rule, quote)
		if err != nil {
			return nil, err
		}
		alike := [2]string{it.Key, replica}
		seen[alike]++
		list[i], it.Key = it, fmt.Sprint(it.Key, "\x00", seen[alike])
	}
	return list, nil
}

// merge returns the best of the versions of one object, with the lists of all. Of data that
// has no best version, such as a whole reply, it returns the members of all.
func (s *shape) merge(versions []*Item) *Item {
	best := *versions[0]
	for _, v := range versions[1:] {
		if s.compare == nil {
			for name, value := range v.Object {
				if best.Object[name] == nil {
					best.Object[name] = value
				}
			}
		} else if s.compare(v.Object, best.Object) > 0 {
			best = *v
		}
	}
	if s.lists != nil {
		best.Lists = map[string][]*Item{}
	}
	for name, element := range s.lists {
		var all []*Item
		for _, v := range versions {
			if list, has := v.Lists[name]; has {
				all = append(all, list...)
				best.Lists[name] = nil
			}
		}
		if len(all) > 0 {
			best.Lists[name] = element.mergeList(all)
		}
	}
	return &best
}

// mergeList keeps the order in which the objects first appear.
func (s *shape) mergeList(all []*Item) (merged []*Item) {
	versions := map[string][]*Item{}
	for _, it := range all {
		versions[it.Key] = append(versions[it.Key], it)
	}
	for _, it := range all {
		if same := versions[it.Key]; same[0] == it {
			merged = append(merged, s.merge(same))
		}
	}
	return merged
}

// Matches reports whether there are no selectors, or one matches the item's labels.
func (it *Item) Matches(selectors ...[]*labels.Matcher) bool {
	return len(selectors) == 0 || slices.ContainsFunc(selectors, func(matchers []*labels.Matcher) bool {
		return labels.Selector(matchers).Matches(it.Labels)
	})
}

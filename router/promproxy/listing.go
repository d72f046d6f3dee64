package promproxy

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/router/internal/labeling"
)

// This file merges the servers' lists of rules, alerts and targets. It decodes only the members
// that it needs, so the others survive, also those that a later Prometheus adds.

// object is a JSON object whose members are left as the server wrote them.
type object map[string]json.RawMessage

// text returns a member, or "" unless it is a string.
func (o object) text(name string) (text string) {
	_ = json.Unmarshal(o[name], &text)
	return text
}

// time returns a member, or the zero time unless it is one.
func (o object) time(name string) (t time.Time) {
	_ = json.Unmarshal(o[name], &t)
	return t
}

// set takes only values that always encode.
func (o object) set(name string, value any) { o[name], _ = json.Marshal(value) }

// shape says how to merge the objects of one list.
type shape struct {
	labels   []string // the members that hold label sets; the first is part of the identity
	identity []string // the other members in which two different objects differ
	// compare is positive if a is the better of two replicas' versions of an object. It may be nil.
	compare func(a, b object) int
	lists   map[string]*shape // the members that are lists, and are merged in turn
	names   string            // the member that is a list of strings, if there is one
}

// by compares a member by the place of its value in a list, the best last.
func by(member string, values ...string) func(a, b object) int {
	return func(a, b object) int {
		return cmp.Compare(slices.Index(values, a.text(member)), slices.Index(values, b.text(member)))
	}
}

var (
	byState  = by("state", "inactive", "pending", "firing")
	byHealth = by("health", "err", "down", "ok", "up")

	alertShape = &shape{
		labels:  []string{"labels"},
		compare: func(a, b object) int { return cmp.Or(byState(a, b), b.time("activeAt").Compare(a.time("activeAt"))) },
	}
	ruleShape = &shape{
		labels: []string{"labels"}, identity: []string{"type", "name", "query", "duration"},
		compare: func(a, b object) int { return cmp.Or(byState(a, b), byHealth(a, b)) },
		lists:   map[string]*shape{"alerts": alertShape},
	}
	// As in one Prometheus, a file and a name make one group. It has the rules of all regions.
	groupShape = &shape{
		identity: []string{"file", "name"},
		compare:  func(a, b object) int { return a.time("lastEvaluation").Compare(b.time("lastEvaluation")) },
		lists:    map[string]*shape{"rules": ruleShape},
	}
	alertmanagerShape = &shape{identity: []string{"url"}}

	// listings has the shape of each route's data. Data that is a list counts as the member "".
	listings = map[string]*shape{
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

// item is an object with the labels of the dataset.
type item struct {
	object
	lists  map[string][]*item // a list that is absent or null stays in object
	labels labels.Labels
	names  []string
	key    string // equal in the replicas of an object
	rule   *labeling.Rule
}

// data returns the item as a value for package json.
func (it *item) data() map[string]any {
	members := make(map[string]any, len(it.object)+len(it.lists))
	for name, value := range it.object {
		members[name] = value
	}
	for name := range it.lists {
		members[name] = it.list(name)
	}
	return members
}

func (it *item) list(name string) []map[string]any {
	list := make([]map[string]any, len(it.lists[name]))
	for i, element := range it.lists[name] {
		list[i] = element.data()
	}
	return list
}

// keep drops the other elements of a list.
func (it *item) keep(name string, wanted func(*item) bool) {
	it.lists[name] = slices.DeleteFunc(it.lists[name], func(element *item) bool { return !wanted(element) })
}

// listing asks all servers for a route. It returns their merged data, which has all of the
// route's lists, and the data of each server that answered.
func (r *Request) listing(route string, form url.Values, selectors ...[]*labels.Matcher) (merged *item, each []*item, _ error) {
	top := listings[route]
	each, err := askAll(r, selectors, func(ctx context.Context, s *source) (*item, error) {
		var data json.RawMessage
		quote, err := r.callServer(ctx, s, route, form, &data)
		if err != nil || data == nil {
			return nil, err
		}
		o := object{}
		if top.lists[""] != nil {
			o[""] = data
		} else if json.Unmarshal(data, &o) != nil {
			return nil, fmt.Errorf("the data of its reply to /api/v1/%s isn't an object", route)
		}
		if o.text("groupNextToken") != "" {
			return nil, errors.New("it sent only some of its rule groups: remove group_limit from the descriptor's url")
		}
		it, _, err := top.decode(o, s.rule, quote)
		if err != nil {
			return nil, fmt.Errorf("its reply to /api/v1/%s can't be read: %w", route, err)
		}
		return it, nil
	})
	each = slices.DeleteFunc(each, func(it *item) bool { return it == nil })
	merged = &item{object: object{}, lists: map[string][]*item{}}
	for name := range top.lists {
		merged.lists[name] = nil
	}
	return top.merge(append([]*item{merged}, each...)), each, err
}

// maxLabelBytes keeps a label set below the size at which package labels panics, even if
// decoding replaces each byte by three.
const maxLabelBytes = 4 << 20

// decode applies a server's rule to one of its objects. It also returns which replica the object
// is from, since a server such as Thanos may have several.
func (s *shape) decode(o object, rule *labeling.Rule, quote func(string) string) (it *item, replica string, _ error) {
	if o == nil {
		o = object{}
	}
	it = &item{object: o, rule: rule}
	for _, name := range slices.Backward(s.labels) {
		var stored labels.Labels
		if text := o[name]; text != nil && (len(text) > maxLabelBytes || json.Unmarshal(text, &stored) != nil) {
			return nil, "", fmt.Errorf("%q isn't a set of labels", name)
		}
		if it.labels, replica = rule.Apply(stored, labels.NewBuilder(stored)), rule.ReplicaOf(stored); !labels.Equal(it.labels, stored) {
			o.set(name, it.labels)
		}
	}
	it.key = it.labels.String()
	for _, name := range s.identity {
		it.key += "\x00" + cmp.Or(o.text(name), string(o[name]))
	}
	if text := o.text("lastError"); text != "" {
		o.set("lastError", quote(text))
	}
	if text := o[s.names]; s.names != "" && text != nil && json.Unmarshal(text, &it.names) != nil {
		return nil, "", fmt.Errorf("%q isn't a list of names", s.names)
	}
	for name, element := range s.lists {
		var objects []object
		if text := o[name]; text != nil && json.Unmarshal(text, &objects) != nil {
			return nil, "", fmt.Errorf("%q isn't a list of objects", cmp.Or(name, "data"))
		} else if objects == nil {
			continue
		}
		list, err := element.decodeList(objects, rule, quote)
		if err != nil {
			return nil, "", err
		}
		if it.lists == nil {
			it.lists = map[string][]*item{}
		}
		it.lists[name] = list
		delete(o, name)
	}
	return it, replica, nil
}

// decodeList numbers the objects of one replica that look alike, so that they all stay.
func (s *shape) decodeList(objects []object, rule *labeling.Rule, quote func(string) string) ([]*item, error) {
	list, seen := make([]*item, len(objects)), map[[2]string]int{}
	for i, o := range objects {
		it, replica, err := s.decode(o, rule, quote)
		if err != nil {
			return nil, err
		}
		alike := [2]string{it.key, replica}
		seen[alike]++
		list[i], it.key = it, fmt.Sprint(it.key, "\x00", seen[alike])
	}
	return list, nil
}

// merge returns the best of the versions of one object, with the lists of all. Of data that
// has no best version, such as a whole reply, it returns the members of all.
func (s *shape) merge(versions []*item) *item {
	best := *versions[0]
	for _, v := range versions[1:] {
		if s.compare == nil {
			for name, value := range v.object {
				if best.object[name] == nil {
					best.object[name] = value
				}
			}
		} else if s.compare(v.object, best.object) > 0 {
			best = *v
		}
	}
	if s.lists != nil {
		best.lists = map[string][]*item{}
	}
	for name, element := range s.lists {
		var all []*item
		for _, v := range versions {
			if list, has := v.lists[name]; has {
				all = append(all, list...)
				best.lists[name] = nil
			}
		}
		if len(all) > 0 {
			best.lists[name] = element.mergeList(all)
		}
	}
	return &best
}

// mergeList keeps the order in which the objects first appear.
func (s *shape) mergeList(all []*item) (merged []*item) {
	versions := map[string][]*item{}
	for _, it := range all {
		versions[it.key] = append(versions[it.key], it)
	}
	for _, it := range all {
		if same := versions[it.key]; same[0] == it {
			merged = append(merged, s.merge(same))
		}
	}
	return merged
}

// matches reports whether there are no selectors, or one matches the item's labels.
func (it *item) matches(selectors ...[]*labels.Matcher) bool {
	return len(selectors) == 0 || slices.ContainsFunc(selectors, func(matchers []*labels.Matcher) bool {
		return labels.Selector(matchers).Matches(it.labels)
	})
}

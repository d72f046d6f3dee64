package descriptor

import (
	"maps"
	"net/url"
	"strings"
)

// Sets reports whether the descriptor's URL has that parameter.
func (c *Client) Sets(name string) bool { return c.descriptor.url.Query().Has(name) }

// Follow returns the path and query of a [Request] for a link in a reply. A link
// that leaves the descriptor's URL is a fault.
func (c *Client) Follow(from *Reply, link string) (string, url.Values, error) {
	base := c.descriptor.url
	if target, err := from.Request.URL.Parse(link); err == nil && target.Scheme == base.Scheme && target.Host == base.Host {
		path, within := strings.CutPrefix(target.EscapedPath(), strings.TrimSuffix(base.EscapedPath(), "/"))
		if query, err := url.ParseQuery(target.RawQuery); err == nil && within && (path == "" || path[0] == '/') {
			maps.DeleteFunc(query, func(name string, _ []string) bool { return c.Sets(name) })
			return path, query, nil
		}
	}
	return "", nil, Fault("a link of its own leads outside its url")
}

package wire

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// NoticesHeader holds the notices of a reply whose body has no place for them.
const NoticesHeader = "X-Notices"

// Proxies limit the headers of a reply to 4 KiB in all. A reply has at most two lists
// of names, or one list of notices.
const (
	namesBytes   = 1500
	noticesBytes = 3000
)

// NameList returns the value of a header that lists shards, percent-encoded. If they
// don't all fit, the last item is "+N", where N is the number left out.
func NameList(names []string) string {
	return headerList(names, namesBytes, func(name string) string { return strings.ReplaceAll(url.QueryEscape(name), "+", "%20") })
}

// SetNotices sets [NoticesHeader] if there are any notices. The format is that of
// [NameList], except that spaces and most punctuation stay readable.
func SetNotices(h http.Header, notices []string) {
	if len(notices) > 0 {
		h.Set(NoticesHeader, headerList(notices, noticesBytes, escapeNotice))
	}
}

// SetLateNotices is [SetNotices] for a stream that has begun. The notices go in its trailer.
func SetLateNotices(h http.Header, notices []string) {
	if len(notices) > 0 {
		h.Set(http.TrailerPrefix+NoticesHeader, headerList(notices, noticesBytes, escapeNotice))
	}
}

// Notices returns the notices in a header or a trailer.
func Notices(h http.Header) (notices []string) {
	for item := range strings.SplitSeq(strings.Join(h.Values(NoticesHeader), ","), ",") {
		item = strings.TrimSpace(item)
		if others, ok := strings.CutPrefix(item, "+"); ok {
			item = "and " + others + " more, which a reply in JSON shows, such as a count of the same records"
		} else if text, err := url.PathUnescape(item); err == nil {
			item = text
		}
		if item != "" {
			notices = append(notices, item)
		}
	}
	return notices
}

func headerList(items []string, room int, escape func(string) string) string {
	var listed []string
	for i, item := range items {
		item = escape(item)
		if room -= len(item) + len(", "); room < 0 {
			listed = append(listed, "+"+strconv.Itoa(len(items)-i))
			break
		}
		listed = append(listed, item)
	}
	return strings.Join(listed, ", ")
}

// escapeNotice percent-encodes a notice, and truncates it so that the first two always fit.
func escapeNotice(text string) string {
	var out []byte
	for _, r := range text {
		switch {
		case len(out) > noticesBytes/3:
			return string(out) + "..."
		case r < ' ' || r > '~' || strings.ContainsRune("%,+", r):
			for _, b := range []byte(string(r)) {
				out = fmt.Appendf(out, "%%%02X", b)
			}
		default:
			out = append(out, byte(r))
		}
	}
	return string(out)
}

// Package colname tells from a column's name what the column is likely to hold.
//
// It splits the name into words, and looks those up in lists for English and a few other
// languages. So "tpep_pickup_datetime" is a likely start, and "updatedAt" is a time that
// is neither start nor end. The name is only evidence: callers also look at the values.
package colname

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/internal/base/timetext"
)

// Role is what a column's name says about the times in it. Among the roles that can be a start, a greater
// value is stronger evidence.
type Role uint8

// The roles, each with an example.
const (
	Unrelated   Role = iota // updated_at, date_of_birth
	LikelyEnd               // resolved_at
	End                     // end_time
	Unknown                 // observed
	Creation                // created_at
	AnyTime                 // timestamp
	LikelyStart             // pickup_time
	Start                   // started_at
)

// IsEnd reports whether the column may hold an end.
func (r Role) IsEnd() bool { return r == LikelyEnd || r == End }

// Name is what a column's name says.
type Name struct {
	Role   Role
	Stem   []string // the words that mean neither a role nor "time": trip in trip_start_time
	IsTime bool     // it names a time, as start_time does and start_lat doesn't
	IsPart bool     // it names a part of a time, or a duration: start_hour
	IsZone bool
	IsUTC  bool
	IsYear bool
	Unit   timetext.Unit
	// Zone and ZoneWords are the results of [ZoneIn].
	Zone, ZoneWords string

	words []string
}

const (
	timeWords = "time date datetime timestamp ts dt t at on when epoch unix dateonly stamp " +
		"datum zeit uhrzeit zeitpunkt zeitstempel fecha hora heure tijd tid dato"
	startWords       = "start started starts starting begin began begins beginning beginn anfang inicio début debut"
	likelyStartWords = "from von ab since desde pickup departure departed depart dep opened open checkin onset admission admitted"
	creationWords    = "created creation create submitted reported issued occurred"
	endWords         = "end ended ends ending stop stopped finish finished ende fin slutt"
	likelyEndWords   = "to until till thru bis hasta dropoff arrival arrived arr closed close checkout resolved resolution " +
		"restoration restored extinguished completed completion returned return discharge discharged"
	unrelatedWords = "updated update modified edited changed last lastupdate lastupdated lastmodified mtime ingested loaded " +
		"imported exported synced fetched retrieved birth born dob birthday due expires expiry expiration deleted"
	zoneWords = "tz timezone zone offset zeitzone fuseau fuso huso tijdzone tidszon tidszone tidssone"
	partWords = "year yearmonth month week weekday day hour minute quarter duration elapsed"
)

// hasWord reports whether word is in a space-separated list.
func hasWord(word, list string) bool {
	if !strings.Contains(list, word) {
		return false
	}
	for w := range strings.FieldsSeq(list) {
		if w == word {
			return true
		}
	}
	return false
}

func roleOf(word string) Role {
	for r, list := range [...]string{
		Unrelated: unrelatedWords, LikelyEnd: likelyEndWords, End: endWords, Creation: creationWords,
		AnyTime: timeWords, LikelyStart: likelyStartWords, Start: startWords,
	} {
		if hasWord(word, list) {
			return Role(r)
		}
	}
	return Unknown
}

// layoutInName matches a layout in brackets, such as (MM/DD/YYYY) or [hh:mm].
var layoutInName = regexp.MustCompile(`(?i)[(\[](?:(?:yy|mm|dd|hh|ss)[ ./:T-]?){2,}[)\]]`)

// Parse interprets a column's name.
func Parse(text string) Name {
	n := Name{Role: Unknown}
	if len(text) > 100 {
		return n // prose, or a whole row
	}
	if n.Zone, n.ZoneWords = ZoneIn(text); n.Zone != "" && n.Zone != "UTC" {
		text = strings.Replace(text, n.ZoneWords, "", 1)
	}
	if strings.LastIndexAny(text, "([") > 0 {
		text = layoutInName.ReplaceAllString(text, "")
	}
	n.words = Words(text)
	for _, word := range n.words {
		switch r, unit := roleOf(word), timetext.UnitOf(word); {
		case hasWord(word, zoneWords):
			n.IsZone, n.IsTime = true, false
		case hasWord(word, "utc gmt local iso"):
			n.IsUTC = word == "utc" || word == "gmt"
		case hasWord(word, partWords):
			n.IsPart, n.IsYear, n.Unit, n.IsTime = true, word == "year", unit, false
			n.Stem = append(n.Stem, word)
		case unit != 0 && (n.Role != Unknown || len(n.Stem) > 0):
			n.Unit, n.IsPart = unit, n.IsPart || unit > timetext.Seconds
		case r == Unknown:
			n.Stem, n.IsTime = append(n.Stem, word), false
		default:
			n.IsTime = !n.IsZone
			if r == Unrelated || n.Role == Unknown || n.Role == AnyTime || n.Role != Unrelated && (r == Start || r == End) {
				n.Role = r
			}
		}
	}
	return n
}

// Words splits a name at punctuation, digits and capitals, and splits compounds such as "starttime".
func Words(text string) (list []string) {
	var spaced strings.Builder
	var last rune
	for _, c := range text {
		if unicode.IsUpper(c) && unicode.IsLower(last) || unicode.IsDigit(c) != unicode.IsDigit(last) {
			spaced.WriteByte(' ')
		}
		spaced.WriteRune(unicode.ToLower(c))
		last = c
	}
	for word := range strings.FieldsFuncSeq(spaced.String(), func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) }) {
		if n := len(list) - 1; n >= 0 && hasWord(list[n]+word, "checkin checkout pickup dropoff timezone") {
			list[n] += word
			continue
		}
		list = append(list, splitCompound(word)...)
	}
	return list
}

func splitCompound(word string) []string {
	if roleOf(word) != Unknown {
		return []string{word}
	}
	for t := range strings.FieldsSeq("datetime timestamp time date datum zeit at ts") {
		for _, rest := range [...]string{strings.TrimSuffix(word, t), strings.TrimPrefix(word, t)} {
			if len(rest) <= 2 || len(rest) == len(word) {
				continue
			}
			if r := roleOf(rest); r != Unknown && r != AnyTime {
				return []string{rest, t}
			}
		}
	}
	return []string{word}
}

// Same compares names as a person would: "Start Time" is start_time.
func Same(a, b string) bool {
	wa := Words(a)
	return len(wa) > 0 && slices.Equal(wa, Words(b))
}

// IsID reports whether a name certainly means the row's own id. A name such as trip_id may be a
// reference that many rows share.
func IsID(text string) bool { return hasWord(strings.ToLower(text), "id _id uuid guid") }

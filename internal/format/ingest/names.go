package ingest

import (
	"slices"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
)

// role is what a column's name says of the times in it. Of those that can be a
// start, a greater role is a better one.
type role uint8

const (
	decoy       role = iota // updated_at, date_of_birth
	likelyEnd               // resolved_at
	plainEnd                // end_time
	unknown                 // observed
	creation                // created_at
	anyTime                 // timestamp
	likelyStart             // pickup_time
	plainStart              // started_at
)

func (r role) isEnd() bool { return r == likelyEnd || r == plainEnd }

// name is a column's name, understood.
type name struct {
	role   role
	stem   []string // the words that say neither role nor "time": trip in trip_start_time
	timely bool     // it reads as the name of a time, as start_time does and start_lat doesn't
	part   bool     // it names a part of a time, or a length: start_hour
	zone   bool
	utc    bool
	year   bool
	unit   timetext.Unit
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
	decoyWords = "updated update modified edited changed last lastupdate lastupdated lastmodified mtime ingested loaded " +
		"imported exported synced fetched retrieved birth born dob birthday due expires expiry expiration deleted"
	partWords = "year yearmonth month week weekday day hour minute quarter duration elapsed"
)

// among reports whether a list of words has that one.
func among(word, list string) bool {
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

func roleOf(word string) role {
	for r, list := range [...]string{
		decoy: decoyWords, likelyEnd: likelyEndWords, plainEnd: endWords, creation: creationWords,
		anyTime: timeWords, likelyStart: likelyStartWords, plainStart: startWords,
	} {
		if among(word, list) {
			return role(r)
		}
	}
	return unknown
}

func parseName(text string) name {
	n := name{role: unknown}
	if len(text) > 100 {
		return n // prose, or a whole row
	}
	for _, word := range words(text) {
		switch r, unit := roleOf(word), timetext.UnitOf(word); {
		case among(word, "tz timezone zeitzone zone offset"):
			n.zone, n.timely = true, false
		case among(word, "utc gmt local iso"):
			n.utc = word == "utc" || word == "gmt"
		case among(word, partWords):
			n.part, n.year, n.unit, n.timely = true, word == "year", unit, false
			n.stem = append(n.stem, word)
		case unit != 0 && (n.role != unknown || len(n.stem) > 0):
			n.unit, n.part = unit, n.part || unit > timetext.Seconds
		case r == unknown:
			n.stem, n.timely = append(n.stem, word), false
		default:
			n.timely = !n.zone
			if r == decoy || n.role == unknown || n.role == anyTime || n.role != decoy && (r == plainStart || r == plainEnd) {
				n.role = r
			}
		}
	}
	return n
}

// words splits a name at signs and capitals, and "starttime" and its like in two.
func words(text string) (list []string) {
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
		if n := len(list) - 1; n >= 0 && among(list[n]+word, "checkin checkout pickup dropoff timezone") {
			list[n] += word
			continue
		}
		list = append(list, splitCompound(word)...)
	}
	return list
}

func splitCompound(word string) []string {
	if roleOf(word) != unknown {
		return []string{word}
	}
	for t := range strings.FieldsSeq("datetime timestamp time date datum zeit at ts") {
		for _, rest := range [...]string{strings.TrimSuffix(word, t), strings.TrimPrefix(word, t)} {
			if len(rest) <= 2 || len(rest) == len(word) {
				continue
			}
			if r := roleOf(rest); r != unknown && r != anyTime {
				return []string{rest, t}
			}
		}
	}
	return []string{word}
}

// sameName compares names as a person would: "Start Time" is start_time.
func sameName(a, b string) bool {
	wa := words(a)
	return len(wa) > 0 && slices.Equal(wa, words(b))
}

// isID says which names plainly are the row's own id. One such as trip_id may as
// well be that of something that many rows refer to.
func isID(text string) bool { return among(strings.ToLower(text), "id _id uuid guid") }

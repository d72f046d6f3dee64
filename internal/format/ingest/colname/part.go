package colname

import (
	"regexp"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/timetext"
)

// Part is a part of a time that has a column of its own.
type Part uint8

// The parts, from the coarsest.
const (
	Year Part = iota
	Month
	Day
	Hour
	Minute
	Second
	Clock // a whole time of day
)

var partNames = [...]string{
	Year:   "year yr yy yyyy jahr año ano anno année annee an jaar år rok vuosi год 年",
	Month:  "month mon mo mm monat mes mês mese mois maand månad måned miesiąc kk месяц 月",
	Day:    "day dy dd da tag día dia giorno jour dag dzień pv день 日",
	Hour:   "hour hr hh he stunde hora heure ora uur godzina час 時",
	Minute: "minute min mi mn mm minuto minuut 分",
	Second: "second sec ss sekunde segundo seconde 秒",
	Clock: "time clock hhmm hhmmss hrmn uhrzeit zeit hora horario horário heure ora orario tijd tijdstip tid klockan klokke " +
		"klokkeslett kl klo kello aika godzina czas čas saat время 時刻 時間 时间 시간",
}

// Cut reports whether a name means that part of a time, and returns its stem without the word for the part.
func (n Name) Cut(p Part) (rest []string, ok bool) {
	i := slices.IndexFunc(n.words, func(word string) bool { return hasWord(word, partNames[p]) })
	if i < 0 {
		return nil, false
	}
	return slices.DeleteFunc(slices.Clone(n.Stem), func(word string) bool {
		return word == n.words[i] || p == Hour && hasWord(word, "of day") || p == Day && hasWord(word, "of month")
	}), true
}

// Is reports whether a name consists of that part of a time and at most a role, as start_hour does.
func (n Name) Is(p Part) bool {
	rest, ok := n.Cut(p)
	return ok && len(rest) == 0 && n.Role != Unrelated
}

func (n Name) has(list string) bool {
	return slices.ContainsFunc(n.words, func(word string) bool { return hasWord(word, list) })
}

// IsDayOfYear reports whether a name means a day from 1 to 366.
func (n Name) IsDayOfYear() bool {
	return n.has("doy yday jday") || n.has("day") && n.has("year julian")
}

// MayBeOtherHour reports whether the word for the hour has other meanings: a heart rate, home runs, helium.
func (n Name) MayBeOtherHour() bool { return n.has("hr he hh") }

// IsMeasure reports whether values such as 06:30 are something measured, and not when the row happened.
func (n Name) IsMeasure() bool {
	return n.has("duration elapsed length lap pace split total moving avg average mean best result score sleep asleep wait delay spent " +
		"worked hours runtime uptime downtime offset sunrise sunset moonrise moonset dawn dusk daylight noon max peak dauer durée duración durata")
}

// IsProcessing reports whether a time is when a bank or a collector of logs dealt with the row, and not when it happened.
func (n Name) IsProcessing() bool {
	return n.has("value valuta valutadatum valutadato valeur valor wertstellung rentedatum settle settlement settled post posted posting " +
		"submission receive received ingestion processed processing")
}

// IsHourEnding reports whether a name labels each hour by its end, as electricity markets do.
func (n Name) IsHourEnding() bool { return n.has("hour hr") && n.has("ending") }

// IsCount reports whether a name suggests that large numbers are ids or amounts, and not Unix times.
func (n Name) IsCount() bool {
	return n.has("id key no nr number code phone tel mobile account serial isbn ean hash ip size bytes count total amount value population") ||
		len(n.words) > 0 && strings.HasSuffix(n.words[len(n.words)-1], "id")
}

var inSeconds = regexp.MustCompile(`(?i)[_ (\[]s[)\]]?$|(?:sec|second)s?[)\]]?$`)

// IsDuration reports whether a name means a length of time. A rate such as m/s doesn't.
func IsDuration(text string) bool {
	n := Parse(text)
	isRate := strings.Contains(text, "/") || n.has("per m km cm mm ft l kg rad deg")
	return n.has("duration elapsed") || n.Unit == timetext.Seconds && !n.IsPart && !isRate && inSeconds.MatchString(text)
}

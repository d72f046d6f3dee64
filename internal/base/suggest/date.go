package suggest

import "time"

// Date returns the date that a number such as 2024, 202403 or 20240301 looks like, in
// the form 2024-03-01, or "" if it looks like none. As Unix seconds these lie in 1970.
func Date(number string) string {
	const layout = "20060102"
	if n := len(number); n != 4 && n != 6 && n != 8 {
		return ""
	}
	date, err := time.Parse(layout[:len(number)], number)
	if err != nil || date.Year() < 1900 || date.Year() > 2100 {
		return ""
	}
	return date.Format(time.DateOnly)
}

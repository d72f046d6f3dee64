package forecast

import (
	"math"
	"slices"
)

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}

func positive(values []float64) []float64 {
	return slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v <= 0 || math.IsNaN(v) })
}

func busyShare(days []float64) float64 {
	return ratio(float64(len(positive(days))), float64(len(days)))
}

// median returns 0 for no values.
func median(values []float64) float64 { return medianInPlace(slices.Clone(values)) }

func medianInPlace(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return (values[len(values)/2] + values[(len(values)-1)/2]) / 2
}

// ratio returns 0 where the divisor is 0.
func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

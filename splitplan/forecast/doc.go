// Package forecast predicts the [splitplan.Counts] of the time after the data, so that it can be cut ahead.
//
// The method is the classical multiplicative decomposition, with medians in place of means. A day's weight
// (its records or bytes) is a trend, times a factor for the weekday, times a factor for the time of year. The
// trend starts at the level of the last eight weeks, and continues as a blend of a line and an exponential,
// weighted toward whichever fitted the past better. Stray dates, an initial ramp-up, outages and bulk loads
// are left out first, each with a notice.
//
//	[Fit]             the model of a past, or [ErrHistory]
//	[Model.Ahead]     the counts to expect in a future range
//	[Forecast.Range]  a low and a high for a partition, from the method's errors on the same past
//	[Model.Backtest]  how a plan of the end of the history would have done
//
// Nothing is random, and nothing reads the clock. Only the last five years are used, which bounds the cost.
package forecast

"""Statistics of the counts: confidence intervals, percentiles and stop rules."""

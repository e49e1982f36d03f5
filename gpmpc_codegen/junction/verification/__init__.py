"""The junction's scenarios for `verify`, its comparisons with the reference, and its benchmarks."""

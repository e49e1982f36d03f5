"""Everything that runs a controller: the reference, SIL, PIL, closed loops and benchmarks."""

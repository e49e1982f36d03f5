"""Evidence about a build: equivalence, processor in the loop, costs, coverage and benchmarks."""

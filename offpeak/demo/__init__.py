"""The controller and the lab together: for the demo, the live tests and the benchmarks."""

"""Measurements of speed and memory. Run them from the project's root; docs/benchmarks.md has the figures."""

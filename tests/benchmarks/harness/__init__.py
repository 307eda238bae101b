"""What the benchmarks share: sites, requests, timing and reports."""

"""What `./run bench` measures. Times are printed here, and never asserted."""

"""One leg between two ends, minimized to a tolerance. It knows no kind of end, and no rival."""

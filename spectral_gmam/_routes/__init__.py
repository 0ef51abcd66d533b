"""A route between two ends: its stages and passes, and how rivals are told apart."""

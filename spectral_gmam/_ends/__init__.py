"""The ways in which a leg of a route can begin or end, one small class for each."""

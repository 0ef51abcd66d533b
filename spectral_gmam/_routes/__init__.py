"""From a start and an end to the lowest route: first guesses, passes, and rivals."""

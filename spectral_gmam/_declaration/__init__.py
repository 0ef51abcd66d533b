"""What a user declares: problems, bases, and the tracing of their methods."""

"""Methods on equally spaced images: the ETD relaxation, the original descent, and strings."""

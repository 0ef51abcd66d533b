"""First paths, one file for each kind, from which Newton's method goes on."""

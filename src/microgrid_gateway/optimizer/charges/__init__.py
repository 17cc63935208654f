"""A bill is a list of charges. Nothing outside this package knows about billing periods or ratchets."""

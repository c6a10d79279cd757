"""Names, finds and identifies users' own receivers, channels and radios."""

"""Files of arrays, which may hold a capture's samples or a profile's symbols."""

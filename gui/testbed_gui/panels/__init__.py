"""The panels in the window's docks, and the plots that they are made of."""

"""Each of the window's plots as plain data, which the screen and an export both draw."""

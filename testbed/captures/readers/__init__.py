"""One reader for each format of recording. `registry.py` lists them."""

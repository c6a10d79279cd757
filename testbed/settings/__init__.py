"""What every profile section is built from, and the files that ship with the product."""

"""The window. It draws what `testbed.views` computes."""

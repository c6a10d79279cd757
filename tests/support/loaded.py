"""Importing this loads the product and its usual compiled code, for `forked`."""

import gc
import sys

import testbed
import testbed.cli.console
import testbed.cli.main
import testbed.sweeps.jobs
import testbed.sweeps.page

SEARCH_PATH = sys.path[1:]

testbed.run(packets=1)
gc.freeze()  # A fork's collector would touch, and so copy, every page.

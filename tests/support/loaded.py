"""Importing this loads the product and its usual compiled code, for `forked`."""

import sys

import testbed
import testbed.cli.console
import testbed.cli.main
import testbed.sweeps.jobs

SEARCH_PATH = sys.path[1:]

testbed.run(packets=1)

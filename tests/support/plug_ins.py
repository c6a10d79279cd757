"""The manual's examples, and ways to compare receivers packet by packet."""

import runpy

import numpy as np
from scipy.special import expit

import testbed
from tests.support.product import ROOT

EXAMPLES = ROOT / "docs/examples"
SHORT = {"frame.data_symbols": 900, "frame.training_symbols": 124}


def example(name, **options):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), **options)


def link(packets, settings, receivers=None):
    sent = testbed.transmit(packets=packets, settings=settings)
    heard = testbed.emulate(sent.samples, settings=settings)
    return sent, testbed.receive(heard, settings=settings, receivers=receivers)


def errors_by_packet(packets, settings, receivers):
    """(receivers, packets), after each one's last pass."""
    sent, received = link(packets, settings, receivers)
    return np.array(
        [
            [np.sum(passes[-1].bits != sent.bits[each.number]) for passes in each.passes.values()]
            for each in received
        ]
    ).T


def is_tie(ours, theirs):
    """Within three standard errors of the paired differences, or one of the count itself.

    A few packets that fail outright would widen that without limit, so a third is the most.
    """
    differences, count = ours - theirs, theirs.sum()
    spread = 3 * np.sqrt(len(differences)) * differences.std(ddof=1)
    return abs(differences.sum()) <= max(min(spread, count / 3), np.sqrt(count))


def predicted_errors(llr):
    return float(expit(-np.abs(llr, dtype=float)).sum())

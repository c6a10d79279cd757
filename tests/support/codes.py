"""Parity checks as dense matrices and as files, and coded links through the outside channel."""

from pathlib import Path

import numpy as np

import testbed
from testbed.coding.ldpc.checks import ParityChecks
from tests.support.outside import through_the_air
from tests.support.product import rows, transmitted


def dense(checks):
    matrix = np.zeros((len(checks), checks.length), np.uint8)
    matrix[checks.check_of_each_one, checks.bits] = 1
    return matrix


def sparse(matrix):
    return ParityChecks.of_ones(matrix.shape[1], len(matrix), *np.nonzero(matrix))


def gallager(length=240, seed=0):
    """His (3, 6) code. Two of its checks follow from the others."""
    rng, band = np.random.default_rng(seed), np.kron(np.eye(length // 6, dtype=int), [1] * 6)
    return np.vstack([band[:, rng.permutation(length)] for _ in range(3)])


def alist_text(matrix, padded=True):
    """As MacKay defines it."""
    sides = [[np.flatnonzero(line) + 1 for line in side] for side in (matrix.T, matrix)]
    most = [max(map(len, side)) for side in sides]
    lines = [matrix.shape[::-1], most, *([*map(len, side)] for side in sides)]
    for side, width in zip(sides, most, strict=True):
        lines += [np.pad(line, (0, (width - len(line)) * padded)) for line in side]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def write_alist(matrix, name="code.alist"):
    Path(name).write_text(alist_text(matrix))
    return name


def outside_packet_errors(settings, draw_taps, ebn0_db, packets, passes=20):
    """QPSK at rate 1/2, with clocks within ±50 ppm and a new channel for each packet.

    Gives how many packets had failed after each pass, with the lost ones; how many were lost; and
    the mean Eb/N0 of the channels' capacity.
    """
    rng, settings = np.random.default_rng(3), settings | {"passes": passes}
    sent, spans = transmitted(min(packets, 50), settings)
    power, failed, capacities_db = np.mean(np.abs(sent[slice(*spans[0])]) ** 2), 0, []
    for number in range(packets):
        (start, stop), ppm = spans[number % len(spans)], rng.uniform(-50, 50)
        burst = sent[max(start - 40, 0) : stop + 40]
        # That channel takes a symbol for two bits.
        heard = through_the_air(rng, burst, power, draw_taps(rng), ppm, ebn0_db - 10 * np.log10(2))
        heard.tofile("air.ci16")
        report = testbed.replay("air.ci16", settings=settings, receivers=["iterated-soft"])
        if report.packets.scored:
            failed += np.array([row["packet_errors"] for row in rows(report.as_dict())])
            capacities_db.append(report.coding.capacity_ebn0_db)
    lost = packets - len(capacities_db)
    return np.zeros(passes, int) + failed + lost, lost, float(np.mean(capacities_db))

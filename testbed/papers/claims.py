"""What the papers say of their figures, beside what was measured."""

import math
from collections.abc import Callable, Sequence

from scipy.special import erfcinv

from testbed.link.constellation import QPSK
from testbed.sweeps.crossing import Crossing
from testbed.sweeps.curves import curves_of
from testbed.sweeps.results import EBN0, Results
from testbed.theory.baselines import SINR_FOR_SEVERE_ISI
from testbed.theory.error_rates import from_db, to_db
from testbed.theory.multiuser import load_threshold

Finding = Callable[[Sequence[Results]], list[tuple[str, str]]]


def _gap(worse: Crossing | None, better: Crossing | None) -> str:
    """With the two uncertainties added as independent ones."""
    if worse is None or better is None:
        return "not reached"
    half_db = (
        math.hypot(*(each.interval_db[1] - each.interval_db[0] for each in (worse, better))) / 2
    )
    wide = " (from points too far apart to trust)" * (worse.is_too_wide or better.is_too_wide)
    return f"{worse.ebn0_db - better.ebn0_db:.2f} +/- {half_db:.2f} dB{wide}"


def _ratio(over: float, under: float) -> str:
    return f"{over / under:.2g}" if over and under else "no errors"


def _bound_at(ber: float) -> Crossing:
    ebn0_db = to_db(float(erfcinv(2 * ber)) ** 2)
    return Crossing(ebn0_db, (ebn0_db, ebn0_db), 0)


def five_passes(sweeps: Sequence[Results]) -> list[tuple[str, str]]:
    curve = curves_of(sweeps, EBN0)[0]
    lost = _gap(curve.crossing(1e-3, 5), curve.crossing(1e-3))
    left = _gap(curve.crossing(1e-3), _bound_at(1e-3))
    return [
        (
            "About five passes are enough",
            f"At 1e-3, pass 5 is {lost} from the last pass, and that is {left} from the bound",
        )
    ]


def over_the_dfe(sweeps: Sequence[Results]) -> list[tuple[str, str]]:
    ours, dfe = curves_of(sweeps, EBN0)[:2]
    limit = to_db(1e6 / SINR_FOR_SEVERE_ISI["mmse-dfe"](1e6))
    gaps = " and ".join(
        f"{_gap(dfe.crossing(ber), ours.crossing(ber))} at {ber:.0e}" for ber in (1e-3, 1e-4)
    )
    return [
        (
            "2.507 dB better than the MMSE-DFE at high SNR",
            f"The formulas give {limit:.3f} dB at 60 dB. Measured, with wrong feedback: {gaps}",
        )
    ]


def training_threshold(sweeps: Sequence[Results]) -> list[tuple[str, str]]:
    marks = curves_of(sweeps, "frame.training_symbols")[0].marks
    rates = ", ".join(f"{mark.ber:.1e} with {mark.x}" for mark in marks)
    return [
        ("Above a threshold, more training only speeds convergence", f"The last pass has {rates}")
    ]


def over_rls(sweeps: Sequence[Results]) -> list[tuple[str, str]]:
    curves = curves_of(sweeps, EBN0)
    parts = [
        f"with {ours.settings['frame.training_symbols']} training, "
        + ", ".join(
            f"{_ratio(a.ber, b.ber)} at {a.x:g} dB"
            for a, b in zip(ours.marks, rls.marks, strict=False)
        )
        for ours, rls in zip(curves[::2], curves[1::2], strict=False)
    ]
    return [
        (
            "Far better than RLS with the same training",
            "Its BER over that of RLS is: " + "; ".join(parts),
        )
    ]


def load(sweeps: Sequence[Results]) -> list[tuple[str, str]]:
    theory = ", ".join(
        f"{load_threshold(QPSK, 2 * from_db(db)):.2f} at {db} dB" for db in (7, 10, 25)
    )
    curve, chips = curves_of(sweeps, "users.count")[-1], sweeps[0].profile["users"]["spreading"]
    most = max((mark.x / chips for mark in curve.marks if mark.ber < 0.01), default=0)
    return [
        (
            "The load threshold is near e users a chip at high SNR",
            f"Theory gives {theory}. With {chips} chips at 10 dB, the BER is under 1e-2 "
            f"only up to {most:.2f}",
        )
    ]


def one_plus_d(sweeps: Sequence[Results]) -> list[tuple[str, str]]:
    ours, linear, mlsd, _, _, plain_linear = curves_of(sweeps, EBN0)
    ratios = [
        a.ber / b.ber for a, b in zip(linear.marks, plain_linear.marks, strict=False) if b.ber
    ]
    return [
        (
            "With interleaving, the bound is reached on 1 + D",
            f"At 1e-4 it is {_gap(ours.crossing(1e-4), _bound_at(1e-4))} away",
        ),
        (
            "That beats MLSD without interleaving",
            f"By {_gap(mlsd.crossing(1e-4), ours.crossing(1e-4))} at 1e-4",
        ),
        (
            "A linear equalizer gains nothing from interleaving",
            f"Its BER with over without is {min(ratios):.2f} to {max(ratios):.2f}",
        ),
    ]


def follows_theory(sweeps: Sequence[Results]) -> list[tuple[str, str]]:
    key, unit = (EBN0, "dB") if EBN0 in sweeps[0].axes else ("users.count", "users")
    curve = curves_of(sweeps, key)[0]
    parts = [
        f"{_ratio(mark.ber, mark.predicted[-1])} at {mark.x:.3g} {unit}"
        for mark in curve.marks
        if mark.predicted
    ]
    return [
        (
            "The recursion predicts the BER",
            "Measured over predicted, on the last pass: " + ", ".join(parts),
        )
    ]

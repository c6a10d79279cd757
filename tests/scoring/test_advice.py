"""The warnings, from packets that are made by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from testbed.link.constellation import QPSK
from testbed.link.header import Header, SeededStream
from testbed.pipeline.analyse import Reception
from testbed.pipeline.leftover import Leftover
from testbed.profile.loading import build_profile, layer_of
from testbed.radios.registry import traits_of
from testbed.scoring.advice.cadence import Cadence
from testbed.scoring.advice.channel_limits import ChannelLimits
from testbed.scoring.advice.losses import LossLog
from testbed.scoring.advice.misfits import Misfits
from testbed.scoring.advice.settings import setting_warnings
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.fit import Fit
from testbed.sync.echoes import Overlong
from testbed.sync.events import Loss
from testbed.sync.measurements import Measurements

# Its strongest path is sure to 3 samples.
MEASURED = Measurements(0, 2, 0, 10, np.ones(1), np.ones(1), delay_variance=0.25)


def said(warnings):
    return " | ".join(warnings)


def test_losses_are_named_by_cause_and_number():
    log = LossLog()
    log.add(Absence(Loss.BLANKED, 3, 500))
    log.add(Absence(Loss.DROPPED, None, 1234.4))
    log.add(Absence(Loss.DROPPED, None, -2))
    log.add(Absence(Loss.TRUNCATED, 9))
    log.add(Absence(Loss.NOT_FOUND, 10, count=3))
    log.add(Absence(Loss.NOT_FOUND, 20, count=4))
    log.add(Absence(Loss.NOT_FOUND, None, 7))
    log.add(Absence(Loss.BLANKED, None, None, count=0))
    lost, zeroed, missed = log.warnings(any_found=True)
    assert "lost inside 2 packets (at samples 1234 and 0), counted as damaged" in lost
    assert "zeroed or stuck inside 1 packet (number 3)" in zeroed
    assert "8 packets (numbers 10, 11, 12, 20 and 21, among others), counted as missed" in missed
    assert [*log.warnings(any_found=False)] == [lost, zeroed]
    waiting = {Loss.OTHER_FRAME}
    assert "headers of some packets" in said(log.warnings(any_found=False, sighted=waiting))
    assert "some packets" not in said(log.warnings(any_found=True, sighted=waiting))


@pytest.mark.parametrize("loss", [each for each in Loss if each is not Loss.TRUNCATED])
def test_every_loss_has_a_warning_that_agrees_with_its_status(loss):
    (log := LossLog()).add(absence := Absence(loss, 4))
    (warning,) = log.warnings(any_found=True)
    assert "(number 4)" in warning
    assert ("counted as damaged" in warning) == (absence.status == "damaged")
    assert absence.is_lost


@pytest.mark.parametrize(
    ("numbers", "words"), [([0, 1, 2, 0, 1], ""), ([0, 1, 1, 2], "1"), ([4, 5, 3, 4], "3")]
)
def test_a_packet_that_comes_again_is_named_but_a_loop_is_not(numbers, words):
    log = LossLog()
    for number in numbers:
        log.add_scored(Header(0, number, SeededStream(0)))
    log.add_scored(Header(0, 1, SeededStream(1)))
    text = said(log.warnings(any_found=True))
    assert f"went back at 1 packet (number {words})" in text if words else not text


@pytest.mark.parametrize(
    ("spacings", "words"),
    [
        ([100, 103, 97, 100], ""),
        (
            [100, 100, 104, 100],
            "every 100 samples, except 1 of 4 times, as after the one at sample 200",
        ),
        ([100, 200, 100, 50, 100], "except 2 of 5 times, as after the one at sample 100 and 400"),
        ([100, 100, 200], ""),
        ([100, 100, 100, 200, 300, 400], ""),
        ([100, 100, 100, None, 100], ""),
        ([100] * 200 + [*range(200, 900, 10)], ""),
    ],
)
def test_a_break_in_a_steady_cadence_is_named(spacings, words):
    cadence, sample = Cadence(), 0
    for spacing in [*spacings, 0]:
        cadence.add(sample, MEASURED)
        sample += 777 if spacing is None else spacing
        if spacing is None:
            cadence.interrupt()
    text = said(cadence.warnings())
    assert words in text if words else not text


def misfit_warning(*packets, has_errors=False):
    """Each is what is left, the noise between packets, a burst, a surprise and a data misfit."""
    misfits = Misfits(QPSK)
    for number, given in enumerate(packets):
        left, quiet, burst, surprise, is_off = (*given, *(0, None, False)[len(given) - 2 :])
        leftover = Leftover(left, quiet, burst, left)
        reception = Reception(number, True, SimpleNamespace(gain_change=0), {}, leftover)
        misfits.add(
            SimpleNamespace(
                reception=reception, fit=Fit(surprise, is_off, has_errors), start_sample=0
            )
        )
    return said(misfits.warnings())


SOUND = 0.1, 0.1


@pytest.mark.parametrize(
    ("packets", "words"),
    [
        ([SOUND, (0.37, 0.1)], ""),
        ([(0.039, 1e-5)] * 9, ""),
        ([(0.19, 0.1)] * 100, ""),
        ([(0.1, None, 0.63)], ""),
        ([SOUND] * 99 + [(3000, 1000)], ""),
        (
            [SOUND, (0.4, 0.1), (0.05, 0.001)],
            "(numbers 1 and 2): the residual after the last pass is up to 17 dB",
        ),
        ([(0.24, 0.1)] * 100, "description: the residual after the last pass is 3 dB above"),
        (
            [SOUND, (0.1, None, 0.65)],
            "(number 1): the residual after the last pass holds a burst of up to 8 dB",
        ),
        (
            [(*SOUND, 0, 100), (*SOUND, 0, 4)],
            "error is up to 20 dB greater than the receiver expects",
        ),
        ([(*SOUND, 0, None, True), SOUND], ""),
        ([(*SOUND, 0, None, True)] * 2 + [SOUND], "fits qpsk far worse"),
    ],
)
def test_a_misfit_must_be_beyond_chance_and_able_to_cause_errors(packets, words):
    text = misfit_warning(*packets)
    assert words in text if words else not text


def test_a_small_misfit_matters_once_there_are_errors():
    assert not misfit_warning((0.05, 0.01))
    assert "up to 7 dB above the noise" in misfit_warning((0.05, 0.01), has_errors=True)


@pytest.mark.parametrize(
    ("changes", "count", "words", "explains"),
    [
        ({"is_too_fast": True}, 2, "", False),
        ({"is_too_fast": True}, 5, "too fast to follow well in 5 of 10", False),
        ({"overlong": Overlong(60)}, 2, "", False),
        ({"overlong": Overlong(60)}, 6, "max_delay_symbols to at least 60", True),
        ({"overlong": Overlong(1030)}, 3, "at least 1024", False),
        (
            {"overlong": Overlong(1031)},
            3,
            "3 of 10 packets: it spans 1031 symbols or more. Lower",
            False,
        ),
        ({"carrier_source": "guessed"}, 1, "1 frames were too weak", False),
    ],
)
def test_a_channel_beyond_the_limits_is_named(changes, count, words, explains):
    limits = ChannelLimits(build_profile({}).frame_format())
    for number in range(10):
        limits.add(replace(MEASURED, **changes) if number < count else MEASURED)
    text = said(limits.warnings())
    assert words in text if words else not text
    assert limits.explain_a_poor_fit == explains


SYMBOLS = {"radio.kind": "symbols"}
PLUTO = {"radio.kind": "pluto", "radio.uri": "ip:127.0.0.1:1"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"radio.carrier_hz": 2e9, "channel.ebn0_db": 3}, ""),
        (
            {"radio.uri": "ip:127.0.0.1:1", "radio.tx_gain_db": -3},
            "ignores radio.tx_gain_db, radio.uri",
        ),
        (PLUTO | {"channel.taps": 3}, "ignores channel.taps. To apply a channel, set radio.impair"),
        (PLUTO | {"channel.taps": 3, "radio.impair": True}, ""),
        ({"radio.kind": "loopback", "channel.ebn0_db": 3}, "set radio.kind=emulator"),
        (
            SYMBOLS | {"frame.training_symbols": 40},
            "40 training symbols are too few to identify 32",
        ),
        (SYMBOLS | {"frame.training_symbols": 40, "receivers": "mmse-le+true"}, ""),
        ({"frame.training_symbols": 40}, ""),
        (SYMBOLS, ""),
        (SYMBOLS | {"channel.tone_db": 0, "channel.ebn0_db": 3}, "ignores channel.tone_db. To"),
        (PLUTO | {"channel.antennas": 2, "radio.impair": True}, "set radio.rx_channels=2"),
        (PLUTO | {"channel.antennas": 2, "radio.rx_channels": 2}, ""),
        (SYMBOLS | {"channel.taps": 40}, "longer than the frame allows"),
        (SYMBOLS | {"channel.taps": 40, "receivers": "mmse-le+true"}, ""),
        ({"channel.taps": 40, "receivers": "mmse-le+true"}, "longer than the frame allows"),
    ],
)
def test_settings_that_will_not_do_what_they_seem_to(settings, words):
    profile = build_profile(layer_of(settings))
    text = said(setting_warnings(profile, profile.frame_format(), profile.radio.traits))
    assert words in text if words else not text


def test_a_foreign_capture_is_not_blamed_for_the_profiles_radio():
    profile = build_profile(layer_of({"radio.tx_gain_db": -3, "channel.taps": 3}))
    assert not said(setting_warnings(profile, profile.frame_format(), traits_of(None)))

"""What theory expects of each receiver. It assumes a known channel."""

from collections.abc import Sequence

import numpy as np

from testbed.channels.emulation import paths_met
from testbed.channels.paths import draw_paths
from testbed.channels.user_channels import draw_gains
from testbed.dsp.arrays import Floats
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.users import UsersFormat
from testbed.link.signatures import by_symbol, still_responses
from testbed.link.users import UsersSettings
from testbed.profile.model import Profile
from testbed.receivers.baselines.kalman import MAX_STATE
from testbed.receivers.registry import built_in_name
from testbed.theory import multiuser
from testbed.theory.baselines import SINR_FOR_CHANNEL
from testbed.theory.error_rates import bit_error_rate, from_db
from testbed.theory.prediction import Sinr, channel_sinr, iterate, matched_filter_bound

BOUND, ITERATED = "bound", "iterated"
MOST_EBN0_DB = 100  # Every rate has long since rounded to zero.
_TIMES_A_CYCLE, _MOST_TIMES = 16, 1024  # Of the Doppler shift: often enough to meet each fade.
_ALIKE = {
    "iterated-soft": ITERATED,
    "iterated-unguarded": ITERATED,
    "rls-dfe": "mmse-dfe",
    "rls-linear": "mmse",
}


def theory_name(receiver: str) -> str:
    name = built_in_name(receiver) or ""
    return _ALIKE.get(name, name)


def single_user_rates(
    profile: Profile, snr: float, power_response: Floats
) -> dict[str, list[float]]:
    """BER by pass, under each theory's name. `power_response` is (stretches, bins)."""
    if profile.frame.is_interleaved or len(power_response) == 1:  # Each symbol meets all.
        return _still_rates(profile, snr, power_response.ravel())
    levels = power_response.mean(axis=1, dtype=float)
    snrs = snr * levels / levels.mean()
    stretches = [_still_rates(profile, *each) for each in zip(snrs, power_response, strict=True)]
    return {
        name: np.mean([rates[name] for rates in stretches], axis=0).tolist()
        for name in stretches[0]
    }


def _still_rates(profile: Profile, snr: float, power_response: Floats) -> dict[str, list[float]]:
    points = profile.frame.points
    rates = {
        BOUND: [matched_filter_bound(points, snr)],
        ITERATED: iterate(points, channel_sinr(snr, power_response), profile.passes),
    }
    for name in SINR_FOR_CHANNEL.keys() & map(theory_name, profile.receivers):
        sinr = SINR_FOR_CHANNEL[name](snr * power_response / np.mean(power_response))
        rates[name] = [bit_error_rate(points, sinr)]
    return rates


def users_rates(profile: Profile, snr: float) -> dict[str, list[float]]:
    """The same for several users, where the papers have a formula. The bound is one user alone."""
    points, users = profile.frame.points, profile.users
    energies = user_energies(users)
    rates = {BOUND: [_bound(profile, snr)]}
    taps = draw_paths(profile.channel, profile.waveform, profile.seed, 0).gains()
    is_flat = len(taps) == 1 and not (profile.channel.power_fading or profile.channel.is_plug_in)
    if is_flat and "kalman-mmse" in map(theory_name, profile.receivers):
        rates |= _kalman_rates(profile, snr)
    if not is_flat or (sinr := users_sinr(users, snr)) is None:
        return rates
    if not users.doppler_per_chip:
        snr, load = snr * float(energies[0]), users.user_count / users.chips_per_symbol
        for name in map(theory_name, profile.receivers):
            if predicted := multiuser.predict_baseline(name, points, snr, load, profile.passes):
                rates[name] = predicted
    rates[ITERATED] = iterate(points, sinr, profile.passes)
    return rates | {"mmse": rates[ITERATED][:1]}


def user_energies(users: UsersSettings) -> Floats:
    if users.responses is None:
        return users.powers
    responses = users.responses.values.reshape(len(users.powers), -1)
    energies: Floats = users.powers * np.sum(np.abs(responses) ** 2, axis=1)
    return energies


def _bound(profile: Profile, snr: float) -> float:
    points = profile.frame.points
    energies = user_energies(profile.users).tolist() if profile.users.count else [1]
    return sum(matched_filter_bound(points, snr * each) for each in energies) / len(energies)


def emulated_bound(
    profile: Profile,
    frame: FrameFormat,
    ebn0_db: float | None,
    number: int,
    antennas: Sequence[int] = (),
) -> float | None:
    """The bound for the channel that the emulator gave this packet, whether or not it arrived.

    The energies of the `antennas` add up, each against its own noise. Without them, all count.
    """
    if ebn0_db is None or not profile.frame.has_theory:
        return None
    channel, waveform = profile.emulated, profile.waveform
    if channel.is_plug_in and channel.power_fading:  # Only the samples tell its energy.
        return None
    snr = from_db(min(ebn0_db, MOST_EBN0_DB)) * profile.frame.information_bits
    noise = channel.noise_factors.tolist()
    gains = {each: 1 / noise[each] for each in antennas or range(channel.antennas)}
    if not (channel.power_fading or channel.moves):
        return _bound(profile, snr * sum(gains.values()))
    paths = {
        each: paths_met(channel, waveform, frame, profile.seed, number, each) for each in gains
    }
    block_s = len(frame.block) * profile.users.chips_per_symbol / waveform.symbol_rate_hz
    cycles = float(np.max(np.abs([each.shifts_hz for each in paths.values()]))) * block_s
    count = min(max(int(_TIMES_A_CYCLE * cycles), _TIMES_A_CYCLE), _MOST_TIMES) if cycles else 1
    end_s = frame.packet_symbols / waveform.symbol_rate_hz
    times_s = end_s - block_s * (np.arange(count) + 0.5) / count
    energies = np.sum(
        [gains[each] * paths[each].energies(times_s, waveform.pulse_shape) for each in gains],
        axis=0,
    )
    if profile.frame.is_interleaved and not profile.users.count:
        return _bound(profile, snr * float(energies.mean()))  # Each symbol meets the whole block.
    return sum(_bound(profile, snr * each) for each in energies.tolist()) / len(energies)


def users_sinr(users: UsersSettings, snr: float) -> Sinr | None:
    is_custom = users.responses is not None or users.signature_values is not None
    if is_custom or np.ptp(users.powers) or users.own_taps > 1:
        return None
    snr, spreading = snr * float(users.powers[0]), users.chips_per_symbol
    if users.signatures == "random" and not users.doppler_per_chip:
        return multiuser.large_system_sinr(snr, users.user_count / spreading)
    if users.signatures != "spread" or not users.doppler_per_chip:
        return None
    if users.fading == "forward":
        return multiuser.forward_link_sinr(snr, users.user_count / spreading)
    return multiuser.reverse_link_sinr(snr, users.user_count, spreading)


def kalman_errors(profile: Profile, snr: float, lag: int | None) -> Floats | None:
    """[lag, user] of the steady-state mean square error, where the channels never change."""
    users = profile.users
    if users.fading or (users.signatures == "random" and users.signature_values is None):
        return None
    responses = still_responses(
        UsersFormat(profile.frame, users).signatures(), draw_gains(users, 1, 0, 0)
    )
    taps = by_symbol(responses, users.chips_per_symbol)
    lag = len(taps) if lag is None else lag
    if users.user_count * max(len(taps), lag + 1) > MAX_STATE:
        return None
    return multiuser.steady_state_errors(taps, 1 / min(snr, 1e6), lag)


def _kalman_rates(profile: Profile, snr: float) -> dict[str, list[float]]:
    if (errors := kalman_errors(profile, snr, profile.users.smoothing_lag)) is None:
        return {}
    points = profile.frame.points
    rates = [bit_error_rate(points, max(1 / error - 1, 0)) for error in errors[-1]]
    return {"kalman-mmse": [float(np.mean(rates))]}

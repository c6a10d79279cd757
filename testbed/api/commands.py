"""The commands as Python calls.

`profile` is a YAML path, a bundled profile's name, or a mapping. `settings` does what `--set` does.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from testbed.errors import expected_failures
from testbed.jobs import stored_capture
from testbed.jobs.info import describe
from testbed.jobs.measuring import (
    DEFAULT_PACKETS,
    receive_link,
    replay_capture,
    run_link,
    transmit_link,
    write_waveform,
)
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.profile.loading import Layer, ProfileSource, build_profile, layer_of
from testbed.scoring.report import Report

PathText = str | os.PathLike[str]


@expected_failures()
def run(
    profile: ProfileSource = None,
    *,
    packets: int = DEFAULT_PACKETS,
    receivers: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    payload: PathText | None = None,
    payload_out: PathText | None = None,
    record: PathText | None = None,
    packets_csv: PathText | None = None,
    force: bool = False,
) -> Report:
    """Transmit, capture, receive and score. `payload` is a file to send, in place of `packets`.

    >>> run(packets=2, settings={"channel.ebn0_db": 12}).as_dict()["packets"]["detected"]
    2
    """
    resolved = build_profile(layer := _layer(profile, settings, receivers))
    outputs = Outputs(
        _path(record), _path(payload_out), _path(packets_csv), force=force, inputs=layer.files
    )
    return run_link(resolved, packets, outputs, Monitor(), payload=_path(payload))


@expected_failures()
def replay(
    capture: PathText,
    *,
    profile: ProfileSource = None,
    receivers: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    payload: PathText | None = None,
    payload_out: PathText | None = None,
    export: PathText | None = None,
    workers: int | None = None,
    packets_csv: PathText | None = None,
    force: bool = False,
) -> Report:
    """Run the receivers on a recording. `payload` is the file that was sent, to score against."""
    outputs = Outputs(
        payload=_path(payload_out),
        packets_csv=_path(packets_csv),
        export=_path(export),
        force=force,
    )
    layer = _layer(profile, settings, receivers)
    return replay_capture(Path(capture), layer, _path(payload), outputs, Monitor(), workers)


@expected_failures()
def info(
    capture: PathText, *, profile: ProfileSource = None, settings: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return what `info --json` prints."""
    return describe(Path(capture), _layer(profile, settings, None))


@expected_failures()
def convert(
    capture: PathText,
    *,
    out: PathText,
    profile: ProfileSource = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Write a capture, or a part of it, as SigMF, and return what `convert --json` prints."""
    layer = _layer(profile, settings, None)
    return stored_capture.convert(Path(capture), layer, Path(out), Monitor(), force=force)


@expected_failures()
def waveform(
    profile: ProfileSource = None,
    *,
    out: PathText,
    packets: int | None = None,
    payload: PathText | None = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Write the transmit samples as SigMF, and return what `waveform --json` prints."""
    resolved = build_profile(layer := _layer(profile, settings, None))
    outputs = Outputs(record=Path(out), force=force, inputs=layer.files)
    return write_waveform(resolved, packets, _path(payload), outputs, Monitor())


@expected_failures()
def tx(
    profile: ProfileSource = None,
    *,
    duration_s: float | None = None,
    payload: PathText | None = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Transmit through a Pluto, and return what `tx --json` prints."""
    resolved = build_profile(_layer(profile, settings, None))
    return transmit_link(resolved, duration_s, Monitor(), _path(payload))


@expected_failures()
def rx(
    profile: ProfileSource = None,
    *,
    packets: int | None = None,
    duration_s: float | None = None,
    receivers: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    payload: PathText | None = None,
    payload_out: PathText | None = None,
    record: PathText | None = None,
    packets_csv: PathText | None = None,
    force: bool = False,
) -> Report:
    """Receive and score what `tx` sends, until either limit is reached or a file is whole."""
    resolved = build_profile(layer := _layer(profile, settings, receivers))
    outputs = Outputs(
        _path(record), _path(payload_out), _path(packets_csv), force=force, inputs=layer.files
    )
    return receive_link(resolved, packets, duration_s, outputs, Monitor(), _path(payload))


def _layer(
    profile: ProfileSource, settings: Mapping[str, Any] | None, receivers: Sequence[str] | None
) -> Layer:
    chosen = None if receivers is None else {"receivers": receivers}
    return layer_of(profile, "profile") | layer_of(settings) | layer_of(chosen, "receivers")


def _path(text: PathText | None) -> Path | None:
    return None if text is None else Path(text)

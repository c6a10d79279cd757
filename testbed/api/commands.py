"""The commands as Python calls."""

from typing import Any

from numpy.typing import ArrayLike

from testbed.api.options import (
    PathText,
    Receivers,
    Settings,
    capture_of,
    layer_from,
    needed_path,
    path_of,
)
from testbed.errors import expected_failures
from testbed.jobs import stored_capture
from testbed.jobs.info import describe
from testbed.jobs.measuring import (
    receive_link,
    replay_capture,
    run_link,
    transmit_link,
    write_waveform,
)
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.profile.loading import Layer, ProfileSource, build_profile
from testbed.scoring.report import Report


@expected_failures()
def run(
    profile: ProfileSource = None,
    *,
    packets: int | None = None,
    receivers: Receivers = None,
    settings: Settings = None,
    allow_plugins: bool = False,
    payload: PathText | None = None,
    payload_out: PathText | None = None,
    record: PathText | None = None,
    packets_csv: PathText | None = None,
    force: bool = False,
) -> Report:
    """Transmit, capture, receive and score, through the profile's radio. It returns a `Report`.

    It sends 20 packets, unless you give `packets`, or a file to send as `payload`. `payload_out`
    gets what arrived, `record` the samples as SigMF, and `packets_csv` a row for each packet.

    >>> import testbed
    >>> report = testbed.run(packets=2, settings={"channel.ebn0_db": 12})
    >>> report.as_dict()["packets"]["detected"]
    2
    """
    resolved = build_profile(layer := layer_from(profile, settings, allow_plugins, receivers))
    outputs = _live_outputs(layer, record, payload_out, packets_csv, force)
    return run_link(resolved, packets, outputs, Monitor(), payload=path_of(payload, "payload"))


@expected_failures()
def replay(
    capture: PathText | ArrayLike,
    *,
    profile: ProfileSource = None,
    receivers: Receivers = None,
    settings: Settings = None,
    allow_plugins: bool = False,
    payload: PathText | None = None,
    payload_out: PathText | None = None,
    export: PathText | None = None,
    all_passes: bool = False,
    workers: int | None = None,
    packets_csv: PathText | None = None,
    force: bool = False,
) -> Report:
    """Run the receivers on a recording or on samples, and return a `Report`.

    Samples are (time,), or complex (time, antennas), at any level and at the profile's
    `waveform.sample_rate_hz`. They do not say how many packets were sent, so one that is lost
    before the first or after the last to arrive is not counted. `payload` is the file that was
    sent, to score against. `export` writes the first receiver's final symbols, bits and
    likelihoods as a NumPy archive, and `all_passes` adds those of every receiver and pass.
    `workers` is the number of processes that share a long file.

    >>> import testbed
    >>> heard = testbed.emulate(testbed.transmit(packets=3).samples)
    >>> testbed.replay(heard).as_dict()["packets"]["scored"]
    3
    """
    outputs = Outputs(
        payload=path_of(payload_out, "payload_out"),
        packets_csv=path_of(packets_csv, "packets_csv"),
        export=path_of(export, "export"),
        force=force,
        all_passes=all_passes,
    )
    layer = layer_from(profile, settings, allow_plugins, receivers)
    return replay_capture(
        capture_of(capture), layer, path_of(payload, "payload"), outputs, Monitor(), workers
    )


@expected_failures()
def info(
    capture: PathText | ArrayLike,
    *,
    profile: ProfileSource = None,
    settings: Settings = None,
    allow_plugins: bool = False,
) -> dict[str, Any]:
    """Describe a recording or samples, and estimate their signal. It returns what `--json` prints.

    Each key ends in its unit, such as `_hz`, `_s` or `_dbfs`. Figures in hertz need a sample rate.

    >>> import testbed
    >>> samples = testbed.transmit(packets=2).samples
    >>> facts = testbed.info(samples, settings={"waveform.sample_rate_hz": 2e6})
    >>> facts["samples"] == len(samples), round(facts["duration_s"], 2)
    (True, 0.01)
    """
    return describe(capture_of(capture), layer_from(profile, settings, allow_plugins))


@expected_failures()
def convert(
    capture: PathText | ArrayLike,
    *,
    out: PathText,
    profile: ProfileSource = None,
    settings: Settings = None,
    allow_plugins: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Write a recording, a part of one, or samples, as SigMF. It returns what `--json` prints.

    Samples are (time,) or (time, antennas). `capture.start_s` and `capture.duration_s` choose a
    part.

    >>> import tempfile, numpy as np, testbed
    >>> tone, rate = np.exp(0.1j * np.arange(1000)), {"waveform.sample_rate_hz": 48e3}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     made = testbed.convert(tone, out=f"{folder}/tone", settings=rate)
    >>> made["samples"], made["sample_rate_hz"]
    (1000, 48000.0)
    """
    layer = layer_from(profile, settings, allow_plugins)
    return stored_capture.convert(
        capture_of(capture), layer, needed_path(out, "out"), Monitor(), force=force
    )


@expected_failures()
def waveform(
    profile: ProfileSource = None,
    *,
    out: PathText,
    packets: int | None = None,
    payload: PathText | None = None,
    settings: Settings = None,
    allow_plugins: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Write the transmit samples as SigMF, complex64 with full scale at 1.

    It returns what `--json` prints. `payload` is a file to send. Without that or `packets`, it
    writes 20 packets.

    >>> import tempfile, testbed
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     made = testbed.waveform(out=f"{folder}/clean", packets=2)
    >>> made["packets"], made["payload_bytes_per_packet"]
    (2, 956)
    """
    resolved = build_profile(layer := layer_from(profile, settings, allow_plugins))
    outputs = Outputs(record=needed_path(out, "out"), force=force, inputs=layer.files)
    return write_waveform(resolved, packets, path_of(payload, "payload"), outputs, Monitor())


@expected_failures()
def tx(
    profile: ProfileSource = None,
    *,
    duration_s: float | None = None,
    payload: PathText | None = None,
    settings: Settings = None,
    allow_plugins: bool = False,
) -> dict[str, Any]:
    """Transmit for `duration_s` seconds, or until interrupted. It returns what `--json` prints.

    It needs a Pluto, or a radio of your own that has `send`. A `payload` file is sent over and
    over. The transmitter is muted however the call ends.

    >>> import testbed
    >>> class DummyLoad:
    ...     radiates = False
    ...
    ...     def send(self, samples):
    ...         pass
    >>> testbed.tx(duration_s=0.01, settings={"radio.kind": DummyLoad()})["packets_queued"] > 0
    True
    """
    resolved = build_profile(layer_from(profile, settings, allow_plugins))
    return transmit_link(resolved, duration_s, Monitor(), path_of(payload, "payload"))


@expected_failures()
def rx(
    profile: ProfileSource = None,
    *,
    packets: int | None = None,
    duration_s: float | None = None,
    receivers: Receivers = None,
    settings: Settings = None,
    allow_plugins: bool = False,
    payload: PathText | None = None,
    payload_out: PathText | None = None,
    record: PathText | None = None,
    packets_csv: PathText | None = None,
    force: bool = False,
) -> Report:
    """Receive and score what `tx` sends, and return a `Report`. Nothing is transmitted.

    It needs a Pluto, or a radio of your own that has `read`. It ends after `packets`, after
    `duration_s` seconds, or once the file in `payload_out` is whole.

    >>> import testbed
    >>> class Tape:
    ...     buffers = [testbed.transmit(packets=3).samples]
    ...
    ...     def read(self):
    ...         return self.buffers.pop() if self.buffers else None
    >>> testbed.rx(settings={"radio.kind": Tape()}).as_dict()["packets"]["scored"]
    3
    """
    resolved = build_profile(layer := layer_from(profile, settings, allow_plugins, receivers))
    outputs = _live_outputs(layer, record, payload_out, packets_csv, force)
    return receive_link(
        resolved, packets, duration_s, outputs, Monitor(), path_of(payload, "payload")
    )


def _live_outputs(
    layer: Layer, record: object, payload_out: object, packets_csv: object, force: bool
) -> Outputs:
    return Outputs(
        path_of(record, "record"),
        path_of(payload_out, "payload_out"),
        path_of(packets_csv, "packets_csv"),
        force=force,
        inputs=layer.files,
    )

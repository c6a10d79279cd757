import pytest

from testbed.jobs.monitor import Monitor
from testbed.profile.loading import layer_of
from testbed.sweeps import jobs
from testbed.sweeps.runner import SweepOptions


@pytest.mark.usefixtures("undrawn")
def test_watching_a_sweep_on_several_cores_changes_no_count(tmp_path):
    grid = {"sweep.over": {"channel.ebn0_db": [2, 4, 6]}, "sweep.max_packets": 60}
    layer = layer_of(grid | {"receivers": "mmse-le", "frame.data_symbols": 300})
    batches, packets = [], []
    options, monitor = SweepOptions(2, on_batch=batches.append), Monitor(on_packet=packets.append)
    watched = jobs.sweep(layer, tmp_path / "watched", options, monitor)
    assert (
        watched["rows"] == jobs.sweep(layer, tmp_path / "plain", SweepOptions(1), Monitor())["rows"]
    )
    assert 0 < len(packets) == sum(len(each.numbers) for each in batches)
    assert len(packets) < sum(row["packets_sent"] for row in watched["rows"])

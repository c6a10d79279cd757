"""What every radio in the registry must do."""

import numpy as np
import pytest

import testbed
from testbed.link.payload import SeededPayload
from testbed.pipeline.acquire import bursts, make_radio
from testbed.profile.loading import build_profile, layer_of
from testbed.radios.registry import RADIOS
from testbed.stopping import StopFlag
from tests.support.pluto import MUTED, transmitter_state
from tests.support.product import errors, run

CLEAN = {"channel.ebn0_db": 30, "frame.data_symbols": 600, "receivers": "iterated-soft"}


@pytest.fixture(params=RADIOS)
def kind(request):
    return request.param


@pytest.fixture
def settings(kind, server):
    """A radio without an address ignores the virtual Pluto's."""
    return CLEAN | {"radio.kind": kind, "radio.uri": server.uri}


def opened(settings, stop):
    profile = build_profile(layer_of(settings))
    return make_radio(profile, stop), bursts(profile, SeededPayload(0), range(3), stop)


def test_every_packet_arrives_once_and_without_error(kind, settings):
    report = run(5, settings)
    assert report["radio"]["source"] == kind
    assert report["packets"]["sent"] == report["packets"]["scored"] == 5
    assert errors(report)[-1] == 0


def test_chunks_are_single_precision_and_flag_their_gaps(settings):
    radio, sent = opened(settings | {"radio.capture_samples": 4096}, StopFlag())
    with radio:
        radio.transmit(sent)
        chunks = list(radio.receive())
    assert {chunk.samples.dtype for chunk in chunks} == {np.dtype(np.complex64)}
    assert any(chunk.gap for chunk in chunks) == (radio.cyclic and len(chunks) > 1)
    lengths = [len(chunk.samples) if radio.traits.has_waveform else 1 for chunk in chunks]
    assert [chunk.index for chunk in chunks] == np.cumsum([0, *lengths[:-1]]).tolist()


def test_entering_and_queueing_send_nothing(settings, server):
    radio, sent = opened(settings, StopFlag())
    with radio:
        radio.transmit(sent)
        assert next(sent).number == 0
        assert not radio.traits.radiates or transmitter_state(server.uri)[0] == MUTED[0]


def test_nothing_arrives_after_a_stop(settings):
    radio, sent = opened(settings, stop := StopFlag())
    with radio:
        radio.transmit(sent)
        stop.set()
        assert list(radio.receive()) == []


def test_a_failure_while_sending_leaves_it_silent(settings, server):
    radio, sent = opened(settings, StopFlag())

    def fail():
        with radio:
            radio.transmit(sent)
            next(radio.receive())
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert list(radio.bursts) == []
    assert not radio.traits.radiates or transmitter_state(server.uri) == MUTED


def test_a_recording_replays_to_the_same_report(kind, settings):
    if not RADIOS[kind].traits.has_waveform:
        with pytest.raises(testbed.InputError, match="no waveform"):
            run(3, settings, record="take")
        return
    live = run(3, settings, record="take")
    assert testbed.replay("take").as_dict() == live
    assert testbed.info("take")["description"] == RADIOS[kind].traits.description


def test_only_one_that_knows_its_channel_hands_it_over(kind, settings):
    told = settings | {"receivers": "iterated-soft+true"}
    if not RADIOS[kind].traits.knows_channel:
        with pytest.raises(testbed.InputError, match="needs the emulator"):
            run(1, told)
        return
    report = run(1, told)
    assert (report["signal"]["ebn0_source"], errors(report)[-1]) == ("set", 0)

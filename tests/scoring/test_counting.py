"""The counter is fed what a scanner would report of a known history, and must give that back."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.captures.capture import Capture
from testbed.link.header import FileStream, Header, SeededStream
from testbed.scoring.counting.counter import PacketCounter
from testbed.scoring.counting.in_cycles import InCycles
from testbed.scoring.counting.in_order import InOrder
from testbed.scoring.counting.ledger import Ledger
from testbed.sync.events import Loss, LostPacket, RunEdge

SEEDED = SeededStream(0)
# A letter for each fate. Capitals keep their header.
FATES = {"d": Loss.BLANKED, "t": Loss.TRUNCATED, "u": Loss.UNREADABLE_HEADER, "o": Loss.OTHER_FRAME}


def account(ledger, runs, sent=None, stream=SEEDED, once=False):
    """Each run is (number, fate) for slots of 100 samples: "+" is whole, and "-" left no trace."""
    counter, absences, sample = PacketCounter(ledger, cyclic=once, impaired=False), [], 0
    for run in runs:
        absences += counter.add(RunEdge(sample))
        for number, fate in run:
            header = Header(0, number, stream)
            if fate == "+":
                absences += counter.add_whole(header, sample + 5)[0]
            elif fate != "-":
                kept = header if fate.isupper() else None
                absences += counter.add(LostPacket(FATES[fate.lower()], sample + 5, kept))
            sample += 100
        absences += counter.add(RunEdge(sample))
    absences += counter.close(sent)
    assert counter.absent.total() == sum(each.count for each in absences)
    return counter, [(n, each.status) for each in absences for n in each.numbers or [None]]


def in_order(*runs, sent=None, first=0, steady=True, **options):
    ledger = InOrder(Capture((), packets_sent=sent, first_packet=first), 90, 10, steady=steady)
    numbered = [[*enumerate(fates, start)] for start, fates in runs]
    return account(ledger, numbered, sent, **options)[1]


def in_cycles(*runs, sent=None, first=0):
    """A run is written as "2+ 3+ 0D"."""
    ledger = InCycles(Capture((), packets_sent=sent, first_packet=first))
    slots = [[(int(word[:-1]), word[-1]) for word in run.split()] for run in runs]
    counter, absences = account(ledger, slots, sent, once=True)
    return counter.detected, absences


@settings(max_examples=200)
@given(st.text("+-uD", max_size=14), st.sampled_from([0, 40]))
def test_where_the_number_sent_is_known_each_absence_is_named_in_order(fates, first):
    found = in_order((first, fates), sent=len(fates), first=first)
    statuses = {"-": "missed", "u": "missed", "D": "damaged"}
    assert found == [(n, statuses[fate]) for n, fate in enumerate(fates, first) if fate != "+"]


@pytest.mark.parametrize(
    ("fates", "expected"),
    [
        ("++-d-+", [(2, "missed"), (3, "damaged"), (4, "missed")]),
        ("+d--+", [(1, "damaged"), (2, "missed"), (3, "missed")]),
        ("+--d+", [(1, "missed"), (2, "missed"), (3, "damaged")]),
        ("t++T", [(3, "truncated"), (0, "truncated")]),
        ("++-t", [(2, "truncated")]),
        ("--++--", [(0, "missed"), (1, "missed")]),
        ("uu", [(None, "missed")] * 2),
        ("+O+", [(1, "missed")]),
    ],
)
def test_otherwise_numbers_and_times_tell(fates, expected):
    assert in_order((0, fates)) == expected


def test_a_capture_that_starts_late_misses_only_what_would_have_fitted():
    assert in_order((70, "--++")) == [(70, "missed"), (71, "missed")]
    assert in_order((70, "--++"), steady=False) == in_order((70, "--+")) == []
    assert in_order((-2, "--++")) == []
    assert in_order((70, "+--d-+"))[2] == (73, "damaged")


def test_a_recorded_batch_need_not_start_at_zero():
    assert in_order((40, "-++-"), sent=4) == [(40, "missed"), (43, "missed")]
    assert in_order((4, "++++"), sent=4) == []


def test_a_files_last_packets_are_missed_if_there_was_room_for_them():
    file = FileStream(45, 0)
    assert in_order((0, "++-"), stream=file) == [(2, "missed")]
    assert in_order((0, "++------"), stream=file) == [(n, "missed") for n in (2, 3, 4)]
    assert in_order((0, "++-"), (3, "++"), stream=file) == [(2, "missed")]


def test_what_fell_between_two_captures_was_not_missed():
    assert in_order((0, "++T"), (50, "t+-+"), steady=False) == [
        (2, "truncated"),
        (52, "missed"),
        (50, "truncated"),
    ]


def test_a_preamble_for_which_no_number_is_left_is_no_loss():
    ledger = InOrder(Capture((), packets_sent=3), 90, 10, steady=True)
    slots = [(0, "+"), (0, "u"), (1, "d"), (2, "+"), (0, "u")]
    assert account(ledger, [slots], 3)[1] == [(1, "damaged")]


def test_another_transmitters_packets_are_still_reported():
    ledger = InOrder(Capture(()), 90, 10, steady=True)
    assert account(ledger, [[(0, "+"), (7, "O"), (1, "+")]])[1] == [(None, "missed")]


def test_a_loop_counts_every_reception_unless_its_noise_is_the_same():
    slots = [(0, "+"), (4096, "+"), (0, "u"), (0, "+")]
    for once, detected in (False, 3), (True, 2):
        counter, absences = account(InOrder(Capture(()), 90, 10, steady=True), [slots], once=once)
        assert (counter.detected, absences[-1]) == (detected, (None, "missed"))
        assert counter.sighted == {Loss.UNREADABLE_HEADER}


def test_frames_without_numbers_report_only_what_was_seen():
    slots = [[(0, "+"), (1, "-"), (2, "d"), (3, "t")]]
    assert account(Ledger(), slots)[1] == [(None, "damaged"), (None, "truncated")]


@pytest.mark.parametrize(
    ("runs", "detected", "expected"),
    [
        (["2T 3+ 0+ 1+ 2+ 3+ 0T", "6+ 7+ 4+ 5+"], 8, []),
        (["2D 3+ 0+ 1+ 2+", "6+ 7+ 4+ 5D"], 7, [(5, "damaged")]),
        (["2+ 3- 0u 1+", "6+ 7- 4- 5+"], 4, [(n, "missed") for n in (0, 3, 4, 7)]),
        (["0- 1-", "6+ 7+ 4+ 5+"], 4, [(n, "missed") for n in range(4)]),
        (["3+ 0D 1- 2+", "4+ 5+ 6+ 7+"], 6, [(0, "damaged"), (1, "missed")]),
        (["0- 1-"], 0, [(n, "missed") for n in range(8)]),
    ],
)
def test_a_cyclic_packet_is_lost_only_if_no_copy_was_whole(runs, detected, expected):
    assert in_cycles(*runs, sent=8) == (detected, expected)


def test_a_cyclic_batch_need_not_start_at_zero():
    assert in_cycles("22+ 20- 21+", sent=3, first=20) == (2, [(20, "missed")])
    assert in_cycles("5+ 3+ 4+", sent=3) == (3, [])


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        (["118+ 119+ 110+ 111+"], []),
        (["118+ 119+", "124+ 125+ 120+"], []),
        (["112+ 113- 114+"], [113]),
        (["9+", "12+ 13- 10+ 11-", "16+ 17+ 14+ 15+", "21+"], [11, 13]),
    ],
)
def test_a_part_of_a_cyclic_capture_misses_only_its_own_holes(runs, expected):
    assert in_cycles(*runs)[1] == [(number, "missed") for number in expected]


@settings(max_examples=200)
@given(st.text("+-uD", max_size=4), st.integers(0, 4))
def test_a_file_that_starts_again_hides_no_loss(fates, first):
    slots = [(n % 5, fate) for n, fate in enumerate(f"++{fates}+", first)]
    ledger = InOrder(Capture(()), 90, 10, steady=False)
    found = account(ledger, [slots], stream=FileStream(50, 0))[1]
    statuses = {"-": "missed", "u": "missed", "D": "damaged"}
    assert found == [(n, statuses[fate]) for n, fate in slots if fate != "+"]


def test_a_sender_that_is_restarted_has_missed_nothing():
    slots = [(0, "+"), (1, "+"), *[(0, "-")] * 20, (0, "+")]
    ledger = InOrder(Capture(()), 90, 10, steady=False)
    assert account(ledger, [slots], stream=FileStream(50, 0))[1] == []


@pytest.mark.parametrize(
    ("fates", "expected"),
    [("t++", [(0, "missed")]), ("++t", [(2, "missed")]), ("++T", [(2, "damaged")]), ("t+++", [])],
)
def test_the_ends_of_a_capture_that_holds_all_that_was_sent_excuse_nothing(fates, expected):
    assert in_order((3 - len(fates), fates), sent=3) == expected

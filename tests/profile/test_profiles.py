from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import InputError
from testbed.profile.loading import build_profile, layer_of, layer_of_assignments
from testbed.profile.model import Profile

CLEAN = "frame:\n  modulation: 8psk\nradio:\n  carrier_hz: 2400000000\n"


def load(content):
    Path("p.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return build_profile(layer_of("p.yaml"))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("2400000000", "2.4e9"),
        CLEAN.replace("2400000000", "2400e6"),
        CLEAN.replace("2400000000", "2_400_000_000"),
        CLEAN.replace("2400000000", '"2.4E+9"'),
        CLEAN.replace("8psk", "8-PSK"),
        CLEAN.replace("8psk", "“8psk”"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("# 20 °C\n" + CLEAN).encode("cp1252"),
        "---\n" + CLEAN + "channel:\n---\n",
        "frame.modulation: 8psk\nradio.carrier_hz: 2.4e9",
    ],
)
def test_profiles_as_people_save_them(content):
    profile = load(content)
    assert (profile.frame.modulation, profile.radio.carrier_hz) == ("8psk", 2.4e9)


def test_an_empty_profile_and_the_bundled_default_are_the_defaults():
    assert load("# nothing\n") == build_profile(layer_of("default")) == Profile()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: 1\nframe:\n  modulaton: qpsk", r"line 3: unknown key.*mean frame.modulation\?"),
        ("frame:\n  ebn0_db: 3", r"line 2: .*mean channel.ebn0_db\?"),
        ("chanel:\n  taps: 3", r"line 1: .*mean channel\?"),
        ("seed: 1\npasses: 2\nseed: 3", "line 3: seed is repeated from line 1"),
        ("frame.modulation: bpsk\nframe:\n  modulation: qpsk", "line 3: frame.modulation is rep"),
        (
            "channel:\n  ebn0_db: loud",
            "line 2: channel.ebn0_db is 'loud': should be a valid number",
        ),
        ("channel:\n  ebn0_db: nan", "channel.ebn0_db"),
        ("passes: 2.5", "passes is '2.5'"),
        ("passes: 1e999999999", "passes"),
        ("passes:", "passes is empty"),
        ("receivers: []", "at least one"),
        ("receivers: [iterate]", "choose from iterated"),
        ("frame: 3", "frame should hold"),
        ("- 1\n- 2", "a profile should hold"),
        ("frame: {data_symbols: 10}", "too few"),
        ("frame: {data_symbols: 1e9}", "data_symbols.*262144"),
        ("waveform: {sample_rate_hz: 1e6}", "one sample a symbol needs"),
        ("waveform: {sample_rate_hz: 9e5}", "1 to 1,000,000 times"),
        ("waveform: {center_offset_hz: 1.1e6}", r"within ±1e\+06"),
        ("channel: {taps: [0, 0]}", "not zero"),
        ("channel: {taps: [1, x]}", "'x' is not a gain"),
        ("channel: {model: flat, taps: [1, 2]}", "custom"),
        ("version: 2", "upgrade"),
        ("a: [1,\nb: }", "line 2: not valid YAML"),
        ("seed: 1\n---\nseed: 2", "several"),
        ("seed: " + "[" * 5000, "nested"),
        ("seed: &a [*a]", "nested"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)),
            "aliases",
        ),
        pytest.param("#" * (2**20 + 1), "1 MiB", id="large"),
        (b"\x01\x02\x03", "not text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_profile_gets_one_line_with_the_cause(content, message):
    with pytest.raises(InputError, match=message) as raised:
        load(content)
    assert "\n" not in str(raised.value)


def test_assignments_take_lists_numbers_and_none():
    assignments = ["channel.taps=[1, 0.5-0.2j, 2i, [3, 4]]", "channel.ebn0_db=none", "seed=1"]
    profile = build_profile(layer_of_assignments([*assignments, "seed=010", "passes=1e1"]))
    assert profile.channel.taps == ((1, 0), (0.5, -0.2), (0, 2), (3, 4))
    assert (profile.channel.ebn0_db, profile.seed, profile.passes) == (None, 10, 10)
    assert build_profile(layer_of(profile.resolved())) == profile


@given(st.integers(0, len(CLEAN)), st.text(max_size=6), st.integers(0, 5))
def test_an_altered_profile_loads_or_gets_a_clear_error(position, inserted, removed):
    try:
        outcome = load(CLEAN[:position] + inserted + CLEAN[position + removed :])
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Profile) or "p.yaml" in outcome


@pytest.mark.parametrize("key", ["ebn0_db", "adc_bits", "dc_offset_db"])
def test_a_key_that_is_left_empty_is_not_taken_for_none(key):
    Path("p.yaml").write_text(f"channel:\n  {key}:   # to do\n")
    with pytest.raises(InputError, match=rf"p.yaml, line 2: channel.{key} is empty"):
        layer_of("p.yaml")
    with pytest.raises(InputError, match=f"channel.{key} is empty"):
        layer_of_assignments([f"channel.{key}= "])
    for word in ("none", "null", "~"):
        Path("p.yaml").write_text(
            f"channel:\n  {key}: {word}\n  tone_db:\nsweep:\n  over:\nradio:\n"
        )
        assert getattr(build_profile(layer_of("p.yaml")).channel, key) is None

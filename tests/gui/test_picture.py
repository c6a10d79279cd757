"""A picture over the link."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from testbed.errors import InputError
from testbed.views.picture import read_picture, write_payload
from tests.support.window import choose, until, until_idle


def wrong_bits(view, sent):
    return int(np.unpackbits(view.pixels ^ sent).sum())


def test_a_picture_clears_up_pass_by_pass(qtbot, window, answer):
    sent = np.random.default_rng(0).integers(0, 256, (60, 90, 3), np.uint8)
    Image.fromarray(sent).save("photo.png")
    answer("photo.png")
    choose(window.controls.data, "A picture…")
    until(qtbot, window.panels.chooser.play.isChecked)
    views, passes = window.panels.picture, window.report.receivers["iterated-soft"].passes
    assert (views.widget.isVisible(), window.controls.data.currentText()) == (True, "photo.png")
    window.panels.chooser.play.setChecked(False)
    counted = []
    for number in (1, 2, 10):
        views.chooser.slider.setValue(number)
        counted.append(wrong_bits(views.chosen, sent))
        # The head and the last packet's padding, under 1% of the bits, are no pixels.
        assert (
            0.95 * passes[number - 1].bit_errors - 2 <= counted[-1] <= passes[number - 1].bit_errors
        )
    assert wrong_bits(views.first, sent) == counted[0] > 3 * counted[1] > 3 * counted[2]
    choose(window.controls.data, "Random bits")
    assert (window.bench.source.payload, "Picture" in window.panels.offered) == (None, False)


def test_a_file_that_is_no_picture_is_named(qtbot, window, answer):
    Path("notes.png").write_text("no picture")
    answer("notes.png")
    choose(window.controls.data, "A picture…")
    until_idle(qtbot, window)
    assert "cannot read the picture notes.png" in window.status.message.text()
    assert window.controls.data.currentText() == "Random bits"


@pytest.mark.parametrize(
    ("mode", "colour", "grey"),
    [("RGBA", (0, 0, 0, 0), 255), ("I;16", 0x4000, 64), ("L", 9, 9), ("1", 1, 255)],
)
def test_pictures_are_read_as_a_viewer_shows_them(mode, colour, grey):
    turned = Image.Exif()
    turned[0x0112] = 6  # A camera held upright.
    Image.new(mode, (800, 400), colour).save("photo.png", exif=turned)
    write_payload(read_picture(Path("photo.png")), Path("sent.ppm"))
    assert np.array_equal(Image.open("sent.ppm"), np.full((192, 96, 3), grey))


def test_a_huge_picture_is_refused_before_it_is_read():
    Path("huge.ppm").write_bytes(b"P6\n11000 11000\n255\n")
    with pytest.raises(InputError, match="over 100,000,000 pixels"):
        read_picture(Path("huge.ppm"))

"""Rewrites the parts of the docs that come from the product.

python -m docs.update         the key table, the Python reference and the screenshots
python -m docs.update DIR     the papers' figures and claims, from `testbed reproduce --out DIR`
"""

import json
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

import testbed
from docs.reference import reference_page
from testbed.profile.loading import layer_of, profile_keys
from testbed.profile.model import Profile
from testbed.settings.bundled import figure_profiles
from testbed.views.source import Source

DOCS = Path(__file__).resolve().parent
TABLE_HEAD = "| Key | Default | Meaning |\n|---|---|---|\n"
FIGURES_HEAD = "## The figures\n"


def key_table() -> str:
    defaults = layer_of(Profile().model_dump(mode="json"))
    lines = []
    for key, field in profile_keys().items():
        value = defaults[key].value
        shown = f"{value:g}" if isinstance(value, float) else json.dumps(value).replace('"', "")
        lines.append(f"| `{key}` | `{shown.replace('null', 'none')}` | {field.description} |\n")
    return TABLE_HEAD + "".join(lines)


def _replace_end(page: Path, head: str, text: str) -> None:
    page.write_text(page.read_text().partition(head)[0] + text)


def screenshots() -> None:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from testbed_gui.launch import make_application
    from testbed_gui.window import MainWindow

    application, window = make_application(), MainWindow(Source())
    window.show()
    window.finished.connect(application.quit)

    def finish(start: Callable[[], object], picture: str = "") -> None:
        start()
        application.exec()
        if picture:
            window.grab().save(str(DOCS / picture))

    finish(lambda: window.start(100), "window.png")
    testbed.run("one-plus-d", packets=60, record="take")
    finish(lambda: window.open(Source.named("take")))
    window.panels.constellation.receiver.setCurrentText("iterated-soft")
    finish(lambda: window.timeline.slider.setValue(40_000), "replay.png")
    window.open(Source.named("vehicle"))
    finish(lambda: window.start(100), "fading.png")
    window.open(Source.named("turbo-notch"))
    window.panels.docks["Coding"].raise_()
    finish(lambda: window.start(50), "coding.png")
    window.open(Source.named("near-far"))
    window.panels.docks["Users"].raise_()
    finish(lambda: window.start(20), "users.png")
    window.close()


def papers(folder: Path) -> None:
    from PIL import Image

    from testbed.papers.reproduce import FIGURES

    (DOCS / "papers").mkdir(exist_ok=True)
    parts = [FIGURES_HEAD]
    for name in FIGURES:
        picture = (
            Image.open(folder / f"{name}.png").convert("RGB").resize((750, 540), Image.LANCZOS)
        )
        picture.quantize(128).save(DOCS / "papers" / f"{name}.png", optimize=True)
        setting = figure_profiles()[name].read_text().partition("\n")[0].removeprefix("# ")
        lines = (folder / f"{name}.txt").read_text().splitlines()
        claims = [
            f"- *{said}* {seen.strip()}\n"
            for said, seen in zip(lines[::2], lines[1::2], strict=True)
        ]
        parts.append(f"### {name}\n\n{setting}\n\n![{name}](papers/{name}.png)\n")
        parts += ["".join(claims)] if claims else []
    _replace_end(DOCS / "papers.md", FIGURES_HEAD, "\n".join(parts))


if __name__ == "__main__":
    if sys.argv[1:]:
        papers(Path(sys.argv[1]))
    else:
        _replace_end(DOCS / "profiles.md", TABLE_HEAD, key_table())
        (DOCS / "reference.md").write_text(reference_page())
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            screenshots()

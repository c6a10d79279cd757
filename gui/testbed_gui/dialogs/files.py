"""Asks for a file. Each gives None if it is cancelled."""

from pathlib import Path

from PyQt5.QtWidgets import QFileDialog, QWidget

from testbed.views.form import ARRAY_PATTERNS, CAPTURE_PATTERNS

PROFILES = "Profiles (*.yaml *.yml)"
ANYTHING = f"Recordings and profiles (*.yaml *.yml {CAPTURE_PATTERNS});;All files (*)"
ARRAYS = f"Arrays ({ARRAY_PATTERNS});;All files (*)"
ALISTS = "Parity checks (*.alist);;All files (*)"
RECORDINGS = "SigMF recordings (*.sigmf-meta)"
FIGURES = "PDF figure (*.pdf);;PNG image (*.png);;SVG drawing (*.svg);;CSV table (*.csv)"
PICTURES = "Pictures (*.png *.jpg *.jpeg *.bmp *.gif *.tif *.tiff *.webp *.ppm);;All files (*)"


def file_to_open(parent: QWidget, kinds: str) -> str | None:
    return QFileDialog.getOpenFileName(parent, "Open", "", kinds)[0] or None


def file_to_save(parent: QWidget, title: str, kinds: str) -> Path | None:
    """The suffix is added before the dialog asks about overwriting."""
    dialog = QFileDialog(parent, title, "", kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)

    def use(kind: str) -> None:
        dialog.setDefaultSuffix(kind.partition("*.")[2].split()[0].rstrip(")"))

    use(kinds.partition(";;")[0])
    dialog.filterSelected.connect(use)
    name = dialog.selectedFiles()[0] if dialog.exec() else None
    dialog.deleteLater()
    return None if name is None else Path(name)

"""Keeps other people's text from being taken for anything else."""


def as_text(text: str) -> str:
    """With escapes for what a terminal would obey, and for a name's bytes that are not UTF-8."""
    if text.isprintable():
        return text
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in text
    )


def csv_label(text: str) -> str:
    """With a quote before what a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text

"""A frame's layout as a few typed fields: a preamble, pilots at a fixed spacing, and data."""

import json
import re
from dataclasses import dataclass
from typing import Any, Self

from testbed.errors import InputError
from testbed.profile.yaml_text import parse_yaml
from testbed.settings.units import number_text

Part = dict[str, Any]
_LAYOUT = re.compile(r"\[\s*\{")
_FILE = re.compile(r"\.[A-Za-z]\w+$")
_NAMED = re.compile(r"barker|m.?sequence|zadoff", re.IGNORECASE)


@dataclass(frozen=True)
class LayoutFields:
    """`preamble` may also hold a whole layout, for a frame that these fields cannot describe."""

    preamble: str = ""
    bits_modulation: str = ""  # Of known parts that are given as bits. It is the data's if empty.
    pilot: str = ""
    pilots: int = 0
    pilot_spacing: int = 0  # Data symbols before each pilot.
    data: int = 0  # Data symbols at the end.

    @classmethod
    def of(cls, parts: list[Part]) -> Self:
        whole = cls(json.dumps(parts, ensure_ascii=False))
        first, *rest = parts
        data = int(rest.pop()["data"]) if rest and rest[-1].keys() == {"data"} else 0
        repeat = rest[0] if len(rest) == 1 else {}
        inner = repeat.get("parts", [])
        has_pilots = len(inner) == 2 and inner[0].keys() == {"data"}
        known = [first, *inner[1:]]
        texts, modulations = (
            list(map(_typed, known)),
            {p["modulation"] for p in known if "modulation" in p},
        )
        if (rest and not has_pilots) or None in texts:
            return whole
        pilots = (texts[1], int(repeat.get("repeat", 1)), int(inner[0]["data"])) if rest else ()
        fields = cls(texts[0], min(modulations, default=""), *pilots, data=data)  # type: ignore[misc, arg-type]
        return fields if fields.parts() == _normal(parts) else whole

    @property
    def names_a_file(self) -> bool:
        return bool(_FILE.search(self.preamble.strip().strip("'\"")))

    def preamble_parts(self) -> list[Part]:
        if _LAYOUT.match(text := self.preamble.strip()):
            return list(parse_yaml(text, "the preamble"))
        return [_known_part(text, self.bits_modulation)]

    def parts(self) -> list[Part]:
        parts = self.preamble_parts()
        if self.pilot.strip() or self.pilots:
            if not (self.pilot.strip() and self.pilots and self.pilot_spacing):
                raise InputError("pilots need their symbols, their number and their spacing")
            period = [{"data": self.pilot_spacing}, _known_part(self.pilot, self.bits_modulation)]
            parts.append({"repeat": self.pilots, "parts": period})
        return parts + [{"data": self.data}] * bool(self.data)

    def settings(self) -> dict[str, str]:
        """Without a preamble, the frame stays as it is."""
        if not self.preamble.strip():
            return {}
        layout = json.dumps(self.parts(), ensure_ascii=False)
        return {"frame.layout": layout, "frame.known_symbols": "none"}


def _known_part(text: str, modulation: str) -> Part:
    """Bits, hex digits, signs, values, a sequence's name or a file."""
    text = text.strip().strip("'\"")
    of_bits = {"modulation": modulation} if modulation else {}
    if _FILE.search(text):
        return {"known": text} | of_bits
    if _NAMED.match(text):
        return {"known": text}
    plain = number_text(text).strip("[](){} ")
    if re.fullmatch(r"(0b)?[01\s,;]+", plain):
        return {"bits": " ".join(re.findall(r"[01]+", plain.removeprefix("0b")))} | of_bits
    is_hex = re.fullmatch(r"[\da-fx\s,]+", plain, re.IGNORECASE)
    if is_hex and re.search(r"[a-fx]", plain, re.IGNORECASE):
        return {"hex": plain} | of_bits
    if re.fullmatch(r"[-+\s]+", plain):
        return {"known": [f"{sign}1" for sign in plain if sign in "+-"]}
    values = re.split(r"[,;\n]" if re.search(r"[,;]", plain) else r"\s", plain)
    return {"known": [value.replace(" ", "") for value in values if value.strip()]}


def _typed(part: Part) -> str | None:
    if part.keys() - {"modulation"} not in ({"known"}, {"bits"}, {"hex"}):
        return None
    value = next(value for key, value in part.items() if key != "modulation")
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return value if isinstance(value, str) else None


def _normal(parts: list[Part]) -> list[Part]:
    """With counts as numbers and values as text, as `parts` gives them."""

    def normal(key: str, value: Any) -> Any:
        if key == "parts":
            return _normal(value)
        if key in ("data", "repeat"):
            return int(value)
        return list(map(str, value)) if isinstance(value, list) else value

    return [{key: normal(key, value) for key, value in part.items()} for part in parts]

"""Builds a profile from layers: a recording's own, a file, and single settings."""

import difflib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from testbed.captures.sent import load_sent, names_a_prbs
from testbed.captures.settings import CaptureSettings
from testbed.channels.settings import is_built_in_model
from testbed.coding.ldpc.alist import read_alist
from testbed.coding.setting import names_a_file
from testbed.errors import InputError
from testbed.link.formats.layout import is_parts, with_files_read
from testbed.link.formats.symbols import is_bits
from testbed.plugins.loading import look_in
from testbed.plugins.names import stored_name
from testbed.profile.consent import ConsentNeededError, code_named_in
from testbed.profile.model import Profile
from testbed.profile.sweep_settings import axes_of, swept_parameter
from testbed.profile.yaml_text import Keys, parse_yaml, read_yaml
from testbed.radios.registry import is_built_in_radio
from testbed.receivers.registry import built_in_name, receiver_name
from testbed.settings.array_setting import ArrayValue, load_array
from testbed.settings.bundled import bundled_profiles, figure_profiles
from testbed.settings.name_or_array import is_file_name, reason_of
from testbed.settings.section import Section

ProfileSource = str | os.PathLike[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Setting:
    value: Any
    origin: str


class Layer(dict[str, Setting]):
    """Settings by dotted key. It remembers the files that were read, to keep them safe."""

    files: tuple[Path, ...] = ()

    def __or__(self, later: Mapping[str, Setting]) -> "Layer":  # type: ignore[override]
        merged = Layer({**self, **later})
        merged.files = self.files + getattr(later, "files", ())
        return merged

    __ior__ = __or__  # type: ignore[assignment]


def profile_keys(section: type[Section] = Profile, prefix: str = "") -> dict[str, FieldInfo]:
    """Every dotted key, in the model's order."""
    keys: dict[str, FieldInfo] = {}
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            keys |= profile_keys(type(field.default), f"{prefix}{name}.")
        else:
            keys[prefix + name] = field
    return keys


_KEYS = profile_keys()
ARRAY_KEYS = {
    "channel.responses",
    "frame.known_symbols",
    "frame.mapping",
    "frame.scrambler",
    "waveform.pulse",
    "capture.sent",
    "users.signature_values",
    "users.responses",
}
CODE_KEY, _SENT_KEY = "frame.code", "capture.sent"
STORED_PLUG_IN = "plug-in"  # Stands for a recording's own channel, whose name must not get about.
_KEYS_WITH_FILES = ARRAY_KEYS | {"frame.layout", CODE_KEY}
_KEYS_WITH_DATA_SLOTS = {"frame.known_symbols", "frame.layout"}
_KEYS_WITH_NAMES = {"frame.mapping", "waveform.pulse"}
_SECTIONS = {key.rpartition(".")[0] for key in _KEYS} - {""}


def layer_of(
    source: ProfileSource, origin: str = "settings", *, allow_plugins: bool = False
) -> Layer:
    """From a file, a bundled profile's name, or a mapping with nested or dotted keys."""
    tree: Any = source
    path, folder, files = None, Path(), []
    if not isinstance(source, str | os.PathLike | Mapping | None):
        raise InputError(
            f"{origin} should be a dict such as {{'channel.ebn0_db': 8}}, a YAML file or a bundled "
            f"profile's name, not {type(source).__name__}"
        )
    if source is not None and not isinstance(source, Mapping):
        path = _find(Path(source))
        tree, origin, folder, files = read_yaml(path), str(path), path.parent, [path]
    layer = flat_layer(tree, origin)
    given_known = layer.get("frame.known_symbols")
    for key in layer.keys() & _KEYS_WITH_FILES:
        layer[key] = _loaded(layer[key], key, folder, files)
    if given_known and "frame.layout" not in layer and _is_file_of_bits(given_known, layer):
        known = layer["frame.known_symbols"]
        layer["frame.layout"] = Setting([{"bits": known.value}], known.origin)
        layer["frame.known_symbols"] = Setting(None, known.origin)
    if "sweep.over" in layer:
        layer["sweep.over"] = _loaded_axes(layer["sweep.over"], folder, files)
    layer.files = tuple(files)
    if path and (names := code_named_in({key: each.value for key, each in layer.items()})):
        if not allow_plugins:
            raise ConsentNeededError(path, names)
        look_in(folder)
    return layer


def stored_layer(tree: Mapping[str, Any] | None, origin: str) -> tuple[Layer, list[str]]:
    """A recording's own profile, which opens no file and imports no code; and what was left out."""
    layer = {
        k: v
        for k, v in flat_layer(tree, origin).items()
        if not k.startswith(("capture.", "sweep."))
    }
    plug_ins = []
    if stored := layer.pop("receivers", None):
        names = stored.value if isinstance(stored.value, list) else [stored.value]
        plug_ins = [str(name) for name in names if not _is_ours(str(name))]
        if kept := [receiver_name(name) for name in names if str(name) not in plug_ins]:
            layer["receivers"] = Setting(kept, origin)
    kind, model = layer.get("radio.kind"), layer.get("channel.model")
    if kind and not is_built_in_radio(kind.value):
        del layer["radio.kind"]
    if model and not is_built_in_model(model.value):
        layer["channel.model"] = Setting(stored_name(STORED_PLUG_IN), origin)
    return Layer(layer), plug_ins


def _is_ours(receiver: str) -> bool:
    try:
        return bool(built_in_name(receiver) and receiver_name(receiver))
    except InputError:
        return False


def _loaded(setting: Setting, key: str, folder: Path, files: list[Path]) -> Setting:
    """A file that it reads is added to `files`."""
    load_values = partial(load_array, has_data_slots=key in _KEYS_WITH_DATA_SLOTS)

    def read(name: Any, load: Callable[[Path], Any] = load_values) -> Any:
        files.append(folder / os.path.expanduser(name))  # noqa: PTH111, as Path's can raise
        try:
            return load(files[-1])
        except InputError as error:
            raise InputError(f"{setting.origin}: {key}: {error}") from None

    value = setting.value
    if key == CODE_KEY:
        return Setting(read(value, read_alist), setting.origin) if names_a_file(value) else setting
    if key == _SENT_KEY and isinstance(value, str | os.PathLike) and str(value).lower() != "none":
        return Setting(
            str(value) if names_a_prbs(str(value)) else read(value, load_sent), setting.origin
        )
    if not isinstance(value, str | os.PathLike) or key not in ARRAY_KEYS:
        return Setting(with_files_read(value, read), setting.origin)
    is_name = key in _KEYS_WITH_NAMES and not is_file_name(str(value))
    return (
        setting if is_name or str(value).lower() == "none" else Setting(read(value), setting.origin)
    )


def _is_file_of_bits(given_known: Setting, layer: Layer) -> bool:
    """In a `.npy` or a list of known symbols, a 0 means silence."""
    name, known = given_known.value, layer["frame.known_symbols"].value
    is_other_file = isinstance(name, str | os.PathLike) and Path(name).suffix.lower() != ".npy"
    return is_other_file and isinstance(known, ArrayValue) and is_bits(known.values)


def _loaded_axes(over: Setting, folder: Path, files: list[Path]) -> Setting:
    try:
        axes = axes_of(over.value)
    except ValueError as error:
        raise InputError(f"{over.origin}: sweep.over {error}") from None
    for key, values in axes.items():
        if not (key in _KEYS or swept_parameter(key)) or key.startswith(("sweep.", "capture.")):
            raise InputError(
                f"{over.origin}: cannot sweep over {key[:80]!r}; did you mean {_nearest(key)}?"
            )
        if key in _KEYS_WITH_FILES:
            axes[key] = tuple(
                _loaded(Setting(v, over.origin), key, folder, files).value for v in values
            )
    return Setting(axes, over.origin)


def flat_layer(tree: Any, origin: str) -> Layer:
    layer = Layer()
    for key, setting in _flatten(tree, "", origin, origin):
        if key in layer:
            raise InputError(f"{setting.origin}: {key} is repeated from {layer[key].origin}")
        layer[key] = setting
    return layer


def layer_of_assignments(assignments: Iterable[str]) -> Layer:
    """From `dotted.key=value` texts; a later one wins."""
    layer = Layer()
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write it as dotted.key=value")
        if not text.strip():
            _check_may_be_blank(_dotted(key), "--set")
        layer |= layer_of({key: parse_yaml(text, f"--set {key}")}, "--set")
    return layer


def build_profile(layer: Mapping[str, Setting]) -> Profile:
    tree: dict[str, Any] = {}
    for key, setting in layer.items():
        section, _, name = key.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[name] = setting.value
    try:
        return Profile.model_validate(tree)
    except ValidationError as error:
        raise InputError(_explain(error, layer)) from None


def capture_settings(layer: Layer) -> CaptureSettings:
    return build_profile({k: v for k, v in layer.items() if k.startswith("capture.")}).capture


def _find(path: Path) -> Path:
    if path.exists() and not path.is_dir():
        return path
    bundled = bundled_profiles()
    if found := (bundled | figure_profiles()).get(str(path)):
        return found
    raise InputError(f"there is no profile {path}; the bundled ones are {', '.join(bundled)}")


def _dotted(name: object) -> str:
    return str(name).strip().lower().replace("-", "_")


def _flatten(tree: Any, prefix: str, source: str, origin: str) -> Iterator[tuple[str, Setting]]:
    if tree is None:
        return
    if not isinstance(tree, Mapping):
        what = prefix.rstrip(".") or "a profile"
        example = next(key for key in _KEYS if key.startswith(prefix)).removeprefix(prefix)
        raise InputError(f"{origin}: {what} should hold 'key: value' lines, such as {example}")
    for name, value in tree.items():
        key = prefix + _dotted(name)
        origin = f"{source}, line {tree.lines[name]}" if isinstance(tree, Keys) else source
        if key in _SECTIONS:
            yield from _flatten(value, f"{key}.", source, origin)
        elif key in _KEYS:
            if isinstance(tree, Keys) and name in tree.blank:
                _check_may_be_blank(key, origin)
            yield key, Setting(value, origin)
        else:
            raise InputError(f"{origin}: unknown key {key[:80]!r}; did you mean {_nearest(key)}?")


def _check_may_be_blank(key: str, origin: str) -> None:
    """A blank could mean the default or `none`, so it stands only where those are the same."""
    if key in _KEYS and _KEYS[key].default not in (None, {}):
        raise InputError(f"{origin}: {key} is empty; give it a value, or leave it out")


def _nearest(key: str) -> str:
    name = key.rpartition(".")[2]

    def likeness(candidate: str) -> float:
        # The last part counts on its own too, for a key under the wrong section.
        pairs = ((key, candidate), (name, candidate.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, a[:80], b).ratio() for a, b in pairs)

    return max([*_KEYS, *sorted(_SECTIONS)], key=likeness)


def _explain(error: ValidationError, layer: Mapping[str, Setting]) -> str:
    detail = error.errors()[0]
    parts = [str(part) for part in detail["loc"]]
    key = parts[0] if parts and parts[0] in _KEYS else ".".join(parts[:2])
    reason = reason_of(error)
    if key not in layer:
        return f"{key}: {reason}" if key else reason
    setting = layer[key]
    if is_parts(setting.value):  # The reason names the part.
        return f"{setting.origin}: {key}: {reason}"
    shown = "empty" if setting.value is None else repr(setting.value)[:60]
    if isinstance(setting.value, np.ndarray):
        shown = f"an array of shape {setting.value.shape}"
    return f"{setting.origin}: {key} is {shown}: {reason}"

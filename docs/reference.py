"""Makes the reference page from the public names' docstrings."""

import doctest
import inspect

import testbed

HEAD = """# Python reference

This page is made from the docstrings, and the tests run its examples. It lists the whole public
interface; every submodule is internal and may change. [The link in Python](python.md) introduces
it.

These arguments mean the same in every call.

| Argument | Takes |
|---|---|
| `profile` | A YAML file, a bundled profile's name, or a dict. Without one, the defaults apply. |
| `settings` | [Profile keys](profiles.md) in a dict, as for `--set`. Arrays may replace files. |
| `receivers`, `receiver` | [Names](receivers.md), or [your own objects](extending.md#a-receiver). |
| `allow_plugins` | Whether a profile file may run the `module:Class` code that it names. |
| `force` | Whether outputs that exist may be overwritten. |
"""
GROUPS = {
    "The link in memory": "transmit Transmission emulate receive Packet Pass",
    "Measuring": "run replay rx tx Report",
    "Sweeps": "sweep report SweepReport reproduce",
    "Files": "waveform info convert",
    "Symbols without a waveform": "equalize detect",
    "Your own receiver": "Observation IteratedSoft",
    "Failures": "TestbedError InputError DeviceError",
}
_MADE_BY_USERS = "Pass", "IteratedSoft"
_INTERNAL = "_", "limit_failure"


def reference_page() -> str:
    parts = [HEAD]
    for title, names in GROUPS.items():
        parts.append(f"## {title}\n")
        for name in names.split():
            public = getattr(testbed, name)
            is_called = inspect.isfunction(public) or name in _MADE_BY_USERS
            call = f"`testbed.{name}{_signature(public)}`\n\n" if is_called else ""
            parts.append(f"### {name}\n\n{call}{_markdown(inspect.getdoc(public))}\n")
            parts += [
                f"#### {name}.{key}\n\n`{key}{_signature(method)}`\n\n{inspect.getdoc(method)}\n"
                for key, method in (vars(public) if inspect.isclass(public) else {}).items()
                if inspect.isfunction(method) and method.__doc__ and not key.startswith(_INTERNAL)
            ]
    return "\n".join(parts)


def _signature(public: object) -> str:
    parameters = inspect.signature(public).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def _markdown(docstring: str) -> str:
    """With its example in a fenced block."""
    first = doctest.DocTestParser().get_examples(docstring)[0].lineno
    lines = docstring.splitlines()
    return "\n".join([*lines[:first], "```pycon", *lines[first:], "```"])

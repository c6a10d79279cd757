"""A profile value that is either one of a few names, or an array."""

from typing import Any

from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from testbed.settings.array_setting import ArraySetting, ArrayValue

_ARRAY: TypeAdapter[ArrayValue] = TypeAdapter(ArraySetting)


def array_of(value: Any) -> ArrayValue:
    """Raises what the array's own validator raised."""
    try:
        return _ARRAY.validate_python(() if value is None else value)
    except ValueError as error:
        raise ValueError(reason_of(error)) from None


def reason_of(error: Any) -> str:
    """Pydantic's first complaint, as the end of a sentence."""
    reason: str = error.errors()[0]["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return reason.partition(", unable to")[0]


def is_file_name(text: str) -> bool:
    """Where a name could stand too. No name has a dot or a slash."""
    return any(mark in text for mark in "./\\")


def one_of(*names: str) -> PlainValidator:
    def validated(value: Any) -> str | ArrayValue:
        if not isinstance(value, str):
            return array_of(value)
        if (name := "-".join(value.lower().replace("_", " ").split())) not in names:
            raise ValueError(f"should be {', '.join(names)}, a list of values or a file")
        return name

    return PlainValidator(validated)


Inline = PlainSerializer(lambda value: value.inline() if isinstance(value, ArrayValue) else value)

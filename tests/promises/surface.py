"""What programs can see of the product, as sets of facts that every later release must keep.

Only the public interface is used here, so that this runs on any release.
"""

import csv
import inspect
import json
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
from typer.main import get_command

import testbed
from tests.support.product import command_json

SHORT = ["--set=frame.data_symbols=300", "--set=frame.training_symbols=64"]
GRID = ["--set=sweep.over={channel.ebn0_db: [2, 9]}", "--set=sweep.max_packets=20"]


def commands():
    """Each command, the place of each argument, and each flag with its type and default."""
    main = entry_points(group="console_scripts")["testbed"].load()
    group = get_command(inspect.getmodule(main).app)
    facts = []
    for name, command in {"": group, **group.commands}.items():
        required = sorted(each.opts[0] for each in command.params if each.required)
        facts.append(f"testbed {name} requires {required}")
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            words = [f"argument {arguments.index(each)}"] if each in arguments else each.opts
            takes = inspect.formatannotation(each.type_descriptor.annotation)
            takes = takes.replace("_local.", "")  # Where Python 3.13 keeps Path.
            facts += [f"testbed {name} {word}: {takes}, default {each.default}" for word in words]
    return facts


def calls():
    """Each public name, the place of each positional parameter, and each default."""
    facts = []
    for name in testbed.__all__:
        public = getattr(testbed, name)
        facts.append(name)
        if inspect.isfunction(public) or public is testbed.Pass:
            parameters = list(inspect.signature(public).parameters.values())
            required = [each.name for each in parameters if each.default is each.empty]
            facts.append(f"{name} requires {required}")
            for place, each in enumerate(parameters):
                default = "" if each.default is each.empty else f"={each.default!r}"
                facts.append(f"{name}({each.name}{default})")
                if each.kind is not each.KEYWORD_ONLY:
                    facts.append(f"{name} takes {each.name} at place {place}")
        elif issubclass(public, Exception):
            facts += [f"{name} is a {base.__name__}" for base in public.__mro__[1:]]
    return facts


def profile_keys():
    """Each key with its default. A recording holds most, and a sweep the rest."""
    testbed.run(packets=1, record="default")
    stored = json.loads(Path("default.sigmf-meta").read_text())["global"]["testbed:profile"]
    testbed.sweep(out="default-sweep", workers=1, settings={"channel.ebn0_db": 0})
    stored["sweep"] = json.loads(Path("default-sweep/sweep.json").read_text())["profile"]["sweep"]
    facts = []
    for name, value in stored.items():
        keys = value.items() if isinstance(value, dict) else [("", value)]
        facts += [f"{name}.{key}".rstrip(".") + f" = {json.dumps(each)}" for key, each in keys]
    return facts


def outputs():
    """The fields of each command's JSON, and the columns and arrays of the files that it writes."""
    documents = {
        "run": ["run", *SHORT, "--record=take", "--packets-csv=packets.csv"],
        "run eight-users": ["run", "eight-users", "--packets=1", "--record=users"],
        "replay": ["replay", "take", "--export=one.npz"],
        "replay users": ["replay", "users", "--export=users.npz"],
        "waveform": ["waveform", *SHORT, "--out=sent"],
        "info": ["info", "take"],
        "convert": ["convert", "take", "--out=copy"],
        "sweep": ["sweep", *SHORT, *GRID, "--out=curve", "--workers=1"],
        "report": ["report", "curve"],
        "reproduce": ["reproduce", "cdma-3", "--out=figures", "--workers=1"],
    }
    facts = [
        fact for name, words in documents.items() for fact in fields(name, command_json(*words))
    ]
    facts += fields("take.sigmf-meta", json.loads(Path("take.sigmf-meta").read_text()))
    for name in ("packets.csv", "curve/results.csv"):
        columns = next(csv.reader(Path(name).read_text().splitlines()))
        facts += [f"{name} has the column {column}" for column in columns]
    for name in ("one.npz", "users.npz"):
        with np.load(name) as arrays:
            facts += [f"{name} has {key}: {each.dtype}{each.shape}" for key, each in arrays.items()]
    return facts + [f"a sweep writes {path.name}" for path in sorted(Path("curve").glob("[!.]*"))]


def radio_outputs(uri):
    radio = [*SHORT, "--set=radio.kind=pluto", f"--set=radio.uri={uri}"]
    documents = {
        "run": ["run", "--packets=2", *radio],
        "tx": ["tx", "--duration=0.1", *radio],
        "rx": ["rx", "--duration=0.02", *radio],
        "doctor": ["doctor", "--uri", uri, "--self-test=self-test.json"],
    }
    facts = [
        fact for name, words in documents.items() for fact in fields(name, command_json(*words))
    ]
    return facts + fields("self-test.json", json.loads(Path("self-test.json").read_text()))


def fields(path, value):
    """The path of every value in a JSON document, with the type of each that is not null."""
    if isinstance(value, dict):
        return [fact for key, each in value.items() for fact in fields(f"{path} / {key}", each)]
    if isinstance(value, list):
        return list(dict.fromkeys([path, *(f for v in value for f in fields(f"{path}[]", v))]))
    kind = {bool: "a flag", str: "text", int: "a number", float: "a number"}.get(type(value))
    return [path, f"{path} is {kind}"] if kind else [path]

"""Whatever programs may rely on, against the list of what has been promised."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

from cyvcf2 import VCF

import hapcnp
from hapcnp.cli.reference import commands
from hapcnp_core.simulation import simulate_cohort
from support.scans import call

HERE = Path(__file__).parent
DOCS = HERE.parents[1] / "docs"


def public_names():
    yield from (("hapcnp", name) for name in hapcnp.__all__)
    table = (DOCS / "plugins.md").read_text().partition("## Names that plugins may rely on")[2]
    for module, names in re.findall(r"^\| `(\S+)` \| (.*) \|$", table, re.M):
        yield from ((module, name) for name in re.findall(r"`(\w+)`", names))


def arguments(label, function):
    yield label
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        required = " required" * (each.default is each.empty)
        yield f"{label} takes {each.name}{f' at {place}' * (each.kind is not each.KEYWORD_ONLY)}{required}"


def python_interface():
    for module, name in public_names():
        value, label = getattr(import_module(module), name), f"{module}.{name}"
        yield from arguments(label, value) if inspect.isfunction(value) else [label]
        if dataclasses.is_dataclass(value):
            yield from (f"{label}.{field.name}" for field in dataclasses.fields(value) if field.name[0] != "_")
        if inspect.isclass(value):
            for member in (each for each in vars(value) if each[0] != "_"):
                found = getattr(value, member)
                yield from arguments(f"{label}.{member}", found) if callable(found) else [f"{label}.{member}"]


def command_line():
    for name, command in commands().items():
        yield f"hapcnp {name}"
        yield from (f"hapcnp {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-")


def outputs(folder):
    calls = call(simulate_cohort(100, 600), folder).folder
    tags = hapcnp.tag(calls, folder / "tags", targets="cnp", threads=1).folder
    for file in [*calls.glob("[!.]*"), *tags.glob("[!.]*")]:
        label = f"{'call' if file.parent == calls else 'tag'} writes {file.name}"
        yield label
        if file.suffix in (".bed", ".tsv", ".psam"):
            header = next(line for line in file.read_text().splitlines() if "\t" in line)
            yield from (f"{label} column {place} {name}" for place, name in enumerate(header.split("\t"), 1))
        elif file.suffix == ".gz":
            defined = re.findall(r"^##(INFO|FORMAT|FILTER)=<ID=(\w+)", VCF(file).raw_header, re.M)
            yield from (f"{label} {kind} {name}" for kind, name in defined)


def test_everything_promised_is_there_and_nothing_is_public_by_accident(tmp_path):
    current = {*python_interface(), *command_line(), *outputs(tmp_path)}
    promised = set((HERE / "promised.txt").read_text().splitlines())
    assert not promised - current, "programs rely on these"
    assert not current - promised, "list these in promised.txt, or make them private"


def test_the_api_page_names_every_function_and_field():
    page = (DOCS / "api.md").read_text()
    for name in hapcnp.__all__:
        value = getattr(hapcnp, name)
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        assert name in page and all(f"`{field.name}`" in page for field in fields)

"""The public interface may grow, but what interface.json holds must keep working."""

import dataclasses
import inspect
import json
from pathlib import Path

import typer

import gamejax as gj
from gamejax import cli
from gamejax.ensemble.diagnostics import Diagnostics
from gamejax.ensemble.lcurve import LCurve
from gamejax.likelihood.base import Residuals

ROOT = Path(__file__).parents[1]
# Results are read, never built, so their constructors are not public.
RESULTS = (gj.Curve, gj.cosmology.Expansion, Diagnostics, LCurve, Residuals)
GENERATED = (inspect.getdoc(type.__call__), inspect.getdoc(object.__init__))


def public_names():
    found = {kind.__name__: kind for kind in RESULTS[2:]}
    for name in gj.__all__:
        value = getattr(gj, name)
        inside = {f"{name}.{n}": getattr(value, n) for n in getattr(value, "__all__", ())}
        found |= inside or {name: value}
    for name, kind in list(found.items()):
        if inspect.isclass(kind) and not issubclass(kind, BaseException):
            fields = (
                [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
            )
            names = {*fields, *dir(kind)} - set(dir(tuple))
            wanted = [n for n in names if not n.startswith("_")] + ["__call__"] * (
                "__call__" in names
            )
            found |= {f"{name}.{n}": None if n in fields else getattr(kind, n) for n in wanted}
    return found


def parameters(value):
    built = inspect.isclass(value) and not issubclass(value, (*RESULTS, BaseException))
    if not (built or inspect.isroutine(value)):
        return []
    prefixes = {"KEYWORD_ONLY": "keyword ", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        prefixes.get(p.kind.name, "")
        + p.name
        + ("" if p.default is p.empty else f"={shown(p.default)}")
        for p in inspect.signature(value).parameters.values()
    ]


def shown(default):
    if isinstance(default, tuple):
        return f"({', '.join(map(shown, default))})"
    return type(default).__name__ if dataclasses.is_dataclass(default) else repr(default)


def interface():
    found = {name: parameters(value) for name, value in public_names().items()}
    for name, command in typer.main.get_command(cli.app).commands.items():
        found |= {f"gamejax {name} {flag}": [] for p in command.params for flag in p.opts}
    return found


def test_nothing_pinned_has_changed():
    now = interface()
    for name, pinned in json.loads((ROOT / "tests/interface.json").read_text("utf-8")).items():
        positional = [p for p in pinned if not p.startswith(("keyword ", "**"))]
        assert now[name][: len(positional)] == positional, name
        assert set(pinned) <= set(now[name]), name
        assert all("=" in p or p[0] == "*" for p in set(now[name]) - set(pinned)), name


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    for name, value in public_names().items():
        if inspect.isclass(value) or inspect.isroutine(value) or isinstance(value, property):
            written = inspect.getdoc(value) if inspect.isroutine(value) else value.__doc__
            # A dataclass or a named tuple with no docstring is given its signature as one.
            assert written, name
            assert not written.startswith(f"{name.rpartition('.')[2]}("), name
            assert written not in GENERATED, name
    for module in gj.__all__:
        for name in getattr(getattr(gj, module), "__all__", [module]):
            assert name in reference

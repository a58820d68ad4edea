"""The public face of the installed packages, as plain data that can be held against a release's."""

import dataclasses
import inspect
import json
from importlib.metadata import entry_points

from click.testing import CliRunner

import epicampaign
import transcribe as tr
from epicampaign import profiles, sir, sis, strategies
from transcribe.cli import main


def arguments(function):
    """Each argument as `name`, `name=default`, or with `*` in front if it must be given by name."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "POSITIONAL_ONLY": "/"}
    return [
        marks.get(each.kind.name, "") + name + ("" if each.default is each.empty else f"={each.default!r}")
        for name, each in inspect.signature(function).parameters.items()
    ]


def names():
    """Every public name, with its arguments if it is a function."""
    found = {}
    for module in (tr, epicampaign, profiles, strategies):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(value) if inspect.isfunction(value) else []
            if not inspect.isclass(value):
                continue
            fields = [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            members = dict.fromkeys([*fields, *(vars(value()) if value is tr.Model else ())]) | vars(value)
            for member, body in members.items():
                if member[0] != "_":
                    found[f"{path}.{member}"] = arguments(body) if inspect.isfunction(body) else []
    found |= {f"transcribe.{kind.__name__}()": arguments(kind) for kind in (tr.Model, tr.SolveError)}
    return found


def flags():
    return {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        for name, command in main.commands.items()
    }


def plugins():
    groups = [f"transcribe.{kind}" for kind in ("models", "profiles", "strategies")]
    return {group: sorted(entry_points(group=group).names) for group in groups}


def columns(series):
    """The columns and keys of every result. `series` is a file of data to fit, in the working folder."""

    def keys(*words):
        return list(json.loads(CliRunner().invoke(main, [*words, "--json"]).stdout))

    plan, rows = tr.solve(sir(budget=0.02)), [{"place": "here", "beta": 1.1}]
    found = {
        "to_frame": plan.to_frame(population=100, start="2025-06-02"),
        "solve_batch": tr.solve_batch(plan.problem, rows, verify=True).table,
        "regret": tr.regret(plan.problem, plan, rows).table,
        "compare": strategies.compare(sis()).table,
        "sensitivities": plan.sensitivities(),
        "verify": [check.name for check in tr.verify(plan).checks],
        "solve --json": keys(
            "solve", "sir", "--population", "9", "--start", "2025-06-02", "--save", "p.json"
        ),
        "verify --json": keys("verify", "p.json"),
        "fit --json": keys("fit", str(series), "--model", "sis"),
    }
    return {name: list(table) for name, table in found.items()}

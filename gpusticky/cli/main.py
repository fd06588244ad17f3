"""The commands. Each is a thin call of the function of the same name."""

from __future__ import annotations

import inspect
import io
import sys
from typing import Annotated, Any

import typer

from gpusticky._version import __version__
from gpusticky.cli.panels import PanelledCommand
from gpusticky.errors import option_name
from gpusticky.model.reading.presets import PRESETS
from gpusticky.options import OUTPUT, PANELS, Option, options_of

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"max_content_width": 100},
)
_JSON = Option(OUTPUT, "", "Print one JSON object and nothing else.")


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


_PROBLEM = _keyword(
    "problem", str | None, typer.Argument(None, help=f"A TOML file of options, or a preset: {', '.join(PRESETS)}.")
)
_FOLDER = _keyword("folder", str, typer.Argument(metavar="DIR", help="The --out folder of a run."))


def _examples(*commands: str) -> str:
    lines = ["\b"]  # this keeps the lines from being wrapped into one
    if len(commands) > 1:
        lines.append("Examples:")
    else:
        lines.append("Example:")
    for command in commands:
        lines.append(f"  gpusticky {command}")
    return "\n".join(lines)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"gpusticky {__version__}")
        raise typer.Exit


@app.callback(epilog=_examples("sweep diffusion-a", 'estimate --kappa 2 --observable "x == 0" --tolerance 1e-3'))
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulate sticky diffusions on a GPU or a CPU, to a stated accuracy."""


def _parameter(name: str, option: Option) -> inspect.Parameter:
    """Typer reads an option's type from its annotation, and the rest from its default."""
    declaration = typer.Option(
        None, option_name(name), metavar=option.metavar or None, help=option.help, rich_help_panel=option.panel
    )
    if option.is_repeatable:
        return _keyword(name, list[str] | None, declaration)
    if option.metavar:
        return _keyword(name, str | None, declaration)
    return _keyword(name, bool | None, declaration)


def _command(name: str, summary: str, argument: inspect.Parameter | None, *examples: str) -> None:
    """Add the command of this name to the app, with the options that `options.py` declares for it."""

    def call(**values: Any) -> None:
        from gpusticky.cli.execute import execute

        as_json = bool(values.pop("json"))
        given = {key: value for key, value in values.items() if value is not None}
        raise typer.Exit(execute(name, given, as_json, samples="seed" in values))

    parameters = []
    if argument:
        parameters.append(argument)
    options = options_of(name) | {"json": _JSON}
    for panel in PANELS:
        for key, option in options.items():
            if option.panel == panel:
                parameters.append(_parameter(key, option))
    vars(call)["__signature__"] = inspect.Signature(parameters)
    app.command(name, cls=PanelledCommand, help=summary, epilog=_examples(*examples))(call)


_command(
    "estimate",
    "One expectation, to a stated tolerance or at one step size.",
    _PROBLEM,
    'estimate --kappa 2 --observable "x == 0" --tolerance 1e-3',
    "estimate short-rate --time 10 --h 1/64",
)
_command(
    "curve",
    "Expectations at several times, from one set of paths.",
    _PROBLEM,
    "curve short-rate --at 1,2,5,10 --plot bonds.png",
    'curve --kappa 2 --observable x --observable "x == 0"',
)
_command(
    "sweep",
    "The weak error at several step sizes, and the fitted order.",
    _PROBLEM,
    "sweep diffusion-a --paths 1e6 --out results",
    'sweep --drift "1 - x" --kappa 1,10 --h 1/32..1/256 --exact',
)
_command(
    "reference",
    "The true value for one component, from the backward equation.",
    _PROBLEM,
    'reference --kappa 2 --observable "max(x - 1, 0)"',
)
_command(
    "paths",
    "Trajectories, with each one's time on the lower wall and of absorption.",
    _PROBLEM,
    "paths --kappa 0.6,3 --paths 5 --plot paths.png --out paths.npz",
)
_command(
    "density",
    "The law at T, with the mass on each wall apart.",
    _PROBLEM,
    "density --kappa 1 --upper 2 --upper-kappa 0.5 --x0 1 --out law",
)
_command(
    "clusters",
    "For particles: the chance of each graph of bonds, up to relabelling.",
    _PROBLEM,
    "clusters examples/chain.toml --paths 200 --plot clusters.png",
)
_command(
    "paper", "The figures and slopes of Jiang and Holmes-Cerfon.", None, "paper --out figures", "paper --full --dry-run"
)
_command("report", "The table and plot again, from a finished or partial folder.", _FOLDER, "report results")
_command("doctor", "What is installed, and a self-test of each backend.", None, "doctor")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="gpusticky")

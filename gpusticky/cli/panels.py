"""`--help` with a heading for each group of options, in plain text that starts at once."""

from __future__ import annotations

from itertools import groupby
from typing import Any

from typer.core import TyperCommand


def _panel_of(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    return getattr(parameter, "rich_help_panel", None) or "Other"


class PanelledCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        for panel, parameters in groupby(self.get_params(ctx), _panel_of):
            records = [parameter.get_help_record(ctx) for parameter in parameters]
            with formatter.section(panel):
                formatter.write_dl([record for record in records if record])

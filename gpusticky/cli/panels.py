"""`--help` with a heading for each group of options, in plain text that starts at once."""

from __future__ import annotations

from itertools import groupby
from typing import Any

from typer.core import TyperCommand


class PanelledCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        def panel_of(parameter: Any) -> str:
            is_argument = parameter.param_type_name == "argument"
            return getattr(parameter, "rich_help_panel", None) or ("Arguments" if is_argument else "Other")

        for panel, parameters in groupby(self.get_params(ctx), panel_of):
            with formatter.section(panel):
                formatter.write_dl([record for each in parameters if (record := each.get_help_record(ctx))])

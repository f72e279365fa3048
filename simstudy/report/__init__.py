"""Tables, figures and a page, from a stored study's rows."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd

from simstudy.errors import UserError
from simstudy.report.document import Plot, print_document, write_document, write_text
from simstudy.report.formats import Table
from simstudy.report.notices import notices
from simstudy.report.overview import Overview
from simstudy.report.published import compare
from simstudy.report.tables import comparison_table, further_table, headline_table
from simstudy.store import StoredStudy

# Analyses with a report of their own. A manifest cannot name a module to import.
ANALYSES = {"simstudy.chile.study.ChileStudy": "simstudy.chile.report"}


def print_tables(study: StoredStudy) -> None:
    if own := _own_report(study):
        own.print_tables(study)
        return
    tables, remarks, _ = _contents(Overview(study))
    print_document(tables, remarks)


def write_report(study: StoredStudy, folder: Path) -> None:
    if study.rows.empty:
        raise UserError("No fit is stored yet. Run the study first.")
    if own := _own_report(study):
        own.write_report(study, folder)
        return
    overview = Overview(study)

    def plots() -> Iterable[Plot]:
        from simstudy.report.figures import simulation_plots

        return simulation_plots(overview)

    tables, remarks, comparison = _contents(overview)
    write_document(
        study, folder, overview.summary, tables, remarks, plots, [further_table(overview)]
    )
    if comparison.empty:
        (folder / "comparison.csv").unlink(missing_ok=True)
    else:
        write_text(folder / "comparison.csv", comparison.to_csv(index=False, lineterminator="\n"))


def _contents(overview: Overview) -> tuple[list[Table], list[str], pd.DataFrame]:
    tables, remarks = [headline_table(overview)], notices(overview.study)
    try:
        comparison = compare(overview)
    except UserError as error:  # No reason to withhold a finished study's own table.
        return tables, [*remarks, str(error)], pd.DataFrame()
    if not comparison.empty:
        tables.append(comparison_table(overview, comparison))
    return tables, remarks, comparison


def _own_report(study: StoredStudy) -> ModuleType | None:
    module = ANALYSES.get(study.manifest["config"].get("analysis", {}).get("_target_"))
    return import_module(module) if module else None

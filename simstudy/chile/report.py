"""The Chile studies' tables, figure and page, from stored rows."""

from base64 import b64encode
from pathlib import Path

import pandas as pd
from jinja2 import Template

from simstudy.chile import results
from simstudy.chile.formats import as_latex, as_markdown, as_text, markdown_text
from simstudy.chile.tables import notices, tables
from simstudy.errors import UserError
from simstudy.store import StoredStudy
from simstudy.store.files import replacing

PAGE = Path(__file__).with_name("report.html.j2")


def print_tables(study: StoredStudy) -> None:
    print(*map(as_text, tables(study)), *notices(study), sep="\n\n")


def write_report(study: StoredStudy, folder: Path) -> None:
    if study.rows.empty:
        raise UserError("No fit is stored yet. Run the study first.")
    folder.mkdir(parents=True, exist_ok=True)
    shown, remarks = tables(study), notices(study)
    plot = _write_plot(study, folder / "figures") if study.manifest["config"]["figures"] else None
    page = Template(PAGE.read_text(encoding="utf-8"), autoescape=True, trim_blocks=True)
    files = {
        "summary.csv": results.spread(study).to_csv(index=False, lineterminator="\n"),
        "table.md": "\n\n".join([*map(as_markdown, shown), *map(markdown_text, remarks)]) + "\n",
        "table.tex": "\n\n".join(map(as_latex, shown)) + "\n",
        "report.html": page.render(
            manifest=study.manifest, tables=shown, notices=remarks, plot=plot
        ),
    }
    for name, text in files.items():
        with replacing(folder / name) as file:
            file.write(text)


def _write_plot(study: StoredStudy, folder: Path) -> str:
    """Return the PNG in base 64, for the page."""
    from simstudy.chile.forest import forest_plot  # Matplotlib is slow to load.

    figure = forest_plot(pd.concat([results.single_fits(study), results.census(study)]))
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "forest.pdf", metadata={"CreationDate": None})
    figure.savefig(folder / "forest.png", dpi=200)
    return b64encode((folder / "forest.png").read_bytes()).decode()

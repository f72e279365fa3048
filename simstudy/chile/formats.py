"""A table in a terminal, in Markdown and in LaTeX."""

import re

from simstudy.chile.tables import Table

LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def as_text(table: Table) -> str:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(widths[at]) if at < table.labels else cell.rjust(widths[at])
            for at, cell in enumerate(row)
        )
        for row in rows
    ]
    return "\n".join([table.title, "", *lines, "", table.note])


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]$&])", r"\\\1", " ".join(text.split()))


def as_markdown(table: Table) -> str:
    header, *rows = ([markdown_text(cell) for cell in row] for row in (table.header, *table.rows))
    rule = ["---" if at < table.labels else "---:" for at in range(len(header))]
    lines = ["| " + " | ".join(row) + " |" for row in (header, rule, *rows)]
    return "\n".join([f"## {markdown_text(table.title)}", "", *lines, "", table.note])


def as_latex(table: Table) -> str:
    escapes = str.maketrans(LATEX)

    def line(row: list[str]) -> str:
        cells = (re.sub(r"^-(?=\d|inf)", "$-$", cell.translate(escapes)) for cell in row)
        return " & ".join(cells) + r" \\"

    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    caption = f"{table.title}. {table.note}".translate(escapes)
    return "\n".join(
        [
            r"\begin{table}[htbp]\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{caption}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", line(table.header), r"\midrule"),
            *map(line, table.rows),
            *(r"\bottomrule", r"\end{tabular}", r"\end{table}"),
        ]
    )

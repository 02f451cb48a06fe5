"""The report's sentences, from the templates in sentences/. The page and the terminal show the same ones.

In a template, a line that starts with "# " is a heading, and one that starts with "- " begins a statement.
"[2] " begins a statement that may be left out for lack of room: the higher its number, the sooner.
Line breaks and indents mean nothing else, and a space before a comma, semicolon or full stop is dropped.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from operator import getitem
from pathlib import Path
from typing import NamedTuple

import jinja2

from chargeseg import paths
from chargeseg.config import defaults
from chargeseg.config.methods import method_named
from chargeseg.coverage import fleet_title, fleet_words
from chargeseg.errors import first_of
from chargeseg.report import paper, readings, selection, wording
from chargeseg.report.finding import Finding
from chargeseg.report.places import Places
from chargeseg.report.results import PAPER_REGISTER, Results, file_name

MOST_WORDS = 250
HEADLINE = "Headline"
FILTERS: dict[str, Callable[..., object]] = {
    "counted": wording.counted,
    "listed": wording.listed,
    "mw": wording.rounded_mw,
    "money": wording.money,
    "number": "{:,}".format,
    "percent": "{:.2%}".format,
    "percent_at_most": lambda share: f"{math.ceil(round(1000 * share, 6)) / 10:g}%",
    "named": lambda key, names: names.get(key, key),
    "hz": "{:.2f} Hz".format,
}


class Statement(NamedTuple):
    """A `rank` of 0 is never left out."""

    heading: str
    text: str
    rank: int = 0


@dataclass
class Text:
    statements: list[Statement] = field(default_factory=list)
    # Each number of the text: what it is, its value, and the result that it comes from.
    figures: list[tuple[str, str, str]] = field(default_factory=list)

    @property
    def headline(self) -> str:
        return " ".join(each.text for each in self.statements if each.heading == HEADLINE)

    @property
    def sections(self) -> dict[str, list[str]]:
        """The statements under each heading but the headline's."""
        sections: dict[str, list[str]] = {}
        for heading, text, _ in self.statements:
            if heading != HEADLINE:
                sections.setdefault(heading, []).append(text)
        return sections

    @property
    def lines(self) -> list[str]:
        return [self.headline, *(f"{heading}: {' '.join(texts)}" for heading, texts in self.sections.items())]

    def within(self, words: int) -> "Text":
        """With the optional statements that fit, by rank. If one of rank 1 does not, a notice says so."""

        def filled(statements: list[Statement]) -> Text:
            kept = {each for each in statements if not each.rank}
            for statement in sorted(statements, key=lambda each: each.rank):
                if _words(Text([*kept, statement]).lines) <= words:
                    kept.add(statement)
            return Text([each for each in statements if each in kept], self.figures)

        text = filled(self.statements)
        is_whole = all(each in text.statements for each in self.statements if each.rank == 1)
        return text if is_whole else filled([*self.statements, _NOTICE])


_NOTICE = Statement("Not covered", "The finding in full has more.")


def written(template: str, found: Finding, **more: object) -> Text:
    text, results = Text(), found.results

    def figure(label: str, value: object, source: str = "") -> object:
        if re.search(r"\d", shown := _tidied(str(value))):
            text.figures.append((label, shown, source))
        return value

    about = {"found": found, "results": results, "shown": found.shown, "study": results.study}
    about |= {"places": Places(results), "figure": figure}
    text.statements = _statements(_environment().get_template(f"{template}.txt").render(about, **more))
    return text


def phrase(macro: str, *facts: object) -> str:
    """What a macro makes of these facts. `figures.frontier` is the macro `frontier` in figures.txt."""
    return _tidied(_call(macro, facts))


def notes(macro: str, *facts: object) -> list[str]:
    """The same for a macro that makes several statements."""
    return _texts(_call(macro, facts))


def provenance(results: Results) -> str:
    return phrase("phrases.provenance", results)


def _call(macro: str, facts: Sequence[object]) -> str:
    template, name = macro.split(".")
    return str(getattr(_environment().get_template(f"{template}.txt").module, name)(*facts))


def _texts(rendered: str) -> list[str]:
    return [statement.text for statement in _statements(rendered)]


def _statements(rendered: str) -> list[Statement]:
    heading, statements, parts = "", [], re.split(r"^(#|-|\[\d\]) ", rendered, flags=re.MULTILINE)
    for mark, words in zip(parts[1::2], map(_tidied, parts[2::2]), strict=True):
        if mark == "#":
            heading = words
        elif words:
            statements.append(Statement(heading, words, 0 if mark == "-" else int(mark[1])))
    return statements


def in_reading_order(studies: Sequence[Results]) -> list[Results]:
    """The leading study first: the largest grid, against the most operators, in the most scenarios."""
    return sorted(
        studies, key=lambda each: (-each.grid.buses, -each.coverage.hackable, -len(each.study.scenarios))
    )


def finding_text(studies: Sequence[Results], report_path: str, sweeps: bool = False) -> str:
    """finding.txt, with which a run ends: the leading study's first screen, and a line for each other."""
    first, *others = in_reading_order(studies)
    title = wording.one_line(first.title.in_full) + ":"
    text = written("sweeps" if sweeps else "first_screen", Finding(first))
    editions = dict.fromkeys(each.charging.edition_note for each in studies)
    ending = [*filter(None, editions), f"The report is {report_path}"]
    rest = [f"{each.name}: {written('in_short', Finding(each)).headline}" for each in others]
    if others and _words([title, *text.within(0).lines, *rest, *ending]) > MOST_WORDS:
        rest = [f"The report has {wording.counted(len(others), 'more study', 'more studies')}."]
    lines = text.within(MOST_WORDS - _words([title, *rest, *ending])).lines
    notes_file = str(first.folder / paths.ROW_NOTES)
    lines = [f"  {line}".replace(f"the study's {paths.ROW_NOTES}", notes_file) for line in lines]
    return "\n".join([title, *lines, *rest, *ending]) + "\n"


def _words(lines: list[str]) -> int:
    return sum(len(line.split()) for line in lines)


def _tidied(text: str) -> str:
    return re.sub(r" (?=[,;.](?: |$))", "", wording.one_line(text))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_suffix("")),
        extensions=["jinja2.ext.do"],
        undefined=jinja2.StrictUndefined,
        # A line break in a name from a user's file must not begin a statement.
        finalize=lambda value: str(value).replace("\n", " "),
    )
    environment.globals |= {"paths": paths, "defaults": defaults, "paper": paper, "selection": selection}
    environment.globals |= {"readings": readings, "wording": wording, "PAPER_REGISTER": PAPER_REGISTER}
    for function in (method_named, fleet_title, fleet_words, file_name, first_of):
        environment.globals[function.__name__] = function
    environment.filters |= FILTERS | {"pick": getitem, "statements": _texts}
    environment.tests["safe"] = lambda case: wording.verdict(case) == wording.SAFE
    environment.tests["harmless"] = lambda case: wording.verdict(case) in (wording.SAFE, wording.NO_VERDICT)
    return environment

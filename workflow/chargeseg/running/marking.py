"""Marking pages that are out of date, since people read them with no run that would check their stamps."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from chargeseg import paths
from chargeseg.errors import ChargesegError
from chargeseg.files import files_of, write_text

MARK = "OUT OF DATE. Do not rely on what follows: a later run has other inputs, or has failed. Run again."


def pages_of(studies: Iterable[str], root: Path = Path()) -> list[Path]:
    """The pages, findings and folders of sheets that exist for these studies, and for all together."""
    folders = [paths.RESULTS, *(paths.in_study(name, part) for name in studies for part in ("", "sweeps"))]
    files = (root / folder / name for folder in folders for name in (*paths.PAGES, paths.SHEETS))
    return [file for file in files if file.exists()]


def mark_out_of_date(pages: Iterable[Path]) -> None:
    """The mark also breaks a page's stamp, so the next run that asks for the page makes it again."""
    for file in (file for page in pages for file in files_of(page) if file.suffix in (".html", ".txt")):
        with suppress(OSError, ValueError):
            if MARK not in (text := file.read_text(encoding="utf-8")):
                warned = text.replace("<body>", f'<body><p class="warning" role="alert">{MARK}</p>', 1)
                try:
                    write_text(file, warned if warned != text else f"{MARK}\n\n{text}")
                except ChargesegError:  # A full disk still has room for another name.
                    file.replace(file.with_name(f"OUT-OF-DATE-{file.name}"))


def mark_every_page(root: Path = Path()) -> None:
    """For a config that is refused, and so cannot tell which pages still hold."""
    mark_out_of_date(pages_of((one.parent.name for one in root.glob(f"{paths.RESULTS}*/.stamps")), root))

"""Where the workflow's own files are: inside an installed wheel, or around the library in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


def path_of(source: str) -> Path:
    """From the working folder; the tables in the workflow's own config folder are found from anywhere."""
    path = Path(source).expanduser()
    is_ours = not path.exists() and path.parts[:1] == ("config",) and (ROOT / path).exists()
    return ROOT / path if is_ours else path

"""An operator's files as states: unpacked within our limits, checked, and grouped.

pypowsybl is only given the copies made here, so it opens no archive and no XML that was not checked.
"""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from chargeseg import sizes
from chargeseg.config.grid import state_files, state_suffix
from chargeseg.errors import InputError, first_of

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_SUFFIXES = {".ucte": ".uct", ".xml": ".xiidm", ".iidm": ".xiidm"}
_MAX_MEMBERS = 10_000
# A day's archive holds one for each hour, and that holds one for each profile.
_MAX_DEPTH = 3
_BLOCK_BYTES = 1024**2
_HEADER_BYTES = 16 * 1024
# CGMES 3.0's classes that pypowsybl leaves out, and older ones that mean the same in a DC flow.
_READ_AS = {b":PowerElectronicsConnection": b":EquivalentInjection", b":Fuse": b":Switch"}
_READ_AS[b":DisconnectingCircuitBreaker"] = b":Breaker"
_LIKE = re.compile(rb"(?:%b)(?=[\s>.])" % b"|".join(_READ_AS))


class State(NamedTuple):
    """`label` names the snapshot, `source` the place in messages, and `path` is for pypowsybl."""

    label: str
    source: str
    path: Path


class _Profile(NamedTuple):
    """One XML file of a CGMES model, with what its header says. `archive` is the outermost that holds it."""

    path: Path
    archive: str
    kind: str
    authority: str
    time: str


def unpack_states(source: Path, scratch: Path) -> tuple[list[State], list[str]]:
    """The states in the order of their names, and notes."""
    files = state_files(source)
    found = _Unpacker(source, scratch, sum(file.stat().st_size for file in files))
    for file in files:
        try:
            with file.open("rb") as stream:
                found.take(stream, [file.name] if source.is_dir() else [], file.name)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{file}: cannot be unpacked, or is damaged ({error}).") from None
    if source.is_dir():
        found.unread += [file.name for file in sorted(source.glob("[!.]*")) if file not in files]
    states = found.states + _cgmes_states(found.profiles, source, scratch)
    if not states:
        raise InputError(f"{source}: holds no CGMES, UCTE-DEF, PSS/E or IIDM file.")
    label, count = Counter(state.label for state in states).most_common(1)[0]
    if count > 1:
        raise InputError(f"{source}: {count} states have the name '{label}'. Rename or remove one.")
    notes = [f"Not read, and so without effect: {first_of(found.unread, 12)}."] if found.unread else []
    return sorted(states, key=lambda state: in_natural_order(state.label)), notes


def in_natural_order(name: str) -> str:
    """A key for sorting, by which 9 comes before 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


@dataclass
class _Unpacker:
    source: Path
    scratch: Path
    packed_bytes: int
    unpacked_bytes: int = 0
    members: int = 0
    states: list[State] = field(default_factory=list)
    profiles: list[_Profile] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)

    def take(self, stream: IO[bytes], within: list[str], name: str, depth: int = 0) -> None:
        """`within` leads from the source to this file."""
        place, file = ", ".join([str(self.source), *within]), Path(name)
        if opener := _OPENERS.get(file.suffix.lower()):
            stream, file = opener(stream), Path(file.stem)
        suffix = file.suffix.lower()
        copy = self._copy(stream, _SUFFIXES.get(suffix, suffix))
        if suffix == ".zip":
            self._take_archive(copy, within, place, depth)
        elif copy.suffix == ".xiidm" and _root_element(copy, place).endswith("RDF"):
            archives = [part for part in within if part.lower().endswith(".zip")]
            self.profiles.append(_Profile(copy, Path(archives[0]).stem if archives else "", *_header(copy)))
        else:
            self.states.append(State(file.stem, place, copy))

    def _take_archive(self, path: Path, within: list[str], place: str, depth: int) -> None:
        if depth == _MAX_DEPTH:
            raise InputError(f"{place}: archives are nested more than {_MAX_DEPTH} deep, which is the limit.")
        with zipfile.ZipFile(path) as archive:
            members = [one for one in archive.infolist() if not one.is_dir()]
            self._check_size(self.unpacked_bytes + sum(one.file_size for one in members), len(members))
            for member in members:
                if Path(member.filename).name.startswith("."):
                    continue
                if not state_suffix(Path(member.filename)):
                    self.unread.append(member.filename)
                    continue
                with archive.open(member) as stream:
                    self.take(stream, [*within, member.filename], member.filename, depth + 1)

    def _copy(self, stream: IO[bytes], suffix: str) -> Path:
        self.members += 1
        # In a folder of its own, since pypowsybl also reads the files beside the one that it is given.
        (folder := self.scratch / str(self.members)).mkdir()
        with (path := folder / f"state{suffix}").open("wb") as copy:
            while block := stream.read(_BLOCK_BYTES):
                self.unpacked_bytes += len(block)
                self._check_size(self.unpacked_bytes)
                copy.write(block)
        return path

    def _check_size(self, size_bytes: int, more_members: int = 0) -> None:
        likely_bytes = max(sizes.HARMLESS_UNPACKED_BYTES, sizes.MAX_PACKING_RATIO * self.packed_bytes)
        if size_bytes > (limit := min(sizes.MAX_UNPACKED_BYTES, likely_bytes)):
            raise InputError(f"{self.source}: unpacks to more than the limit for its size, {limit:,} bytes.")
        if self.members + more_members > _MAX_MEMBERS:
            raise InputError(f"{self.source}: holds more than {_MAX_MEMBERS:,} files, which is the limit.")


def _root_element(path: Path, place: str) -> str:
    """Entities are declared before the first element, so no more is parsed than up to that."""
    parser = expat.ParserCreate()
    elements: list[str] = []

    def refuse(*_: object) -> None:
        raise InputError(
            f"{place}: has a DOCTYPE, which can name outside entities and is not read. CGMES and IIDM need "
            "none, so export the file without it."
        )

    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda name, _: elements.append(name)
    try:
        with path.open("rb") as stream:
            while not elements:
                parser.Parse(block := stream.read(_HEADER_BYTES), not block)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{place}: is not XML, or is damaged ({error}).") from None
    return elements[0]


def _header(path: Path) -> list[str]:
    with path.open("rb") as stream:
        text = stream.read(_HEADER_BYTES).decode(errors="replace")
    names = ("profile", "modelingAuthoritySet", "scenarioTime")
    return [" ".join(sorted(re.findall(rf"<\w+:Model\.{name}>\s*([^<\s]+)", text))) for name in names]


def _cgmes_states(profiles: list[_Profile], source: Path, scratch: Path) -> list[State]:
    """A state has one SSH profile from each authority. What there is only one of, all states share."""
    hypotheses = [one for one in profiles if "SteadyStateHypothesis" in one.kind]
    counts = Counter((one.kind, one.authority) for one in profiles)
    groups = {source.stem: profiles} if profiles else {}
    if len({one.authority for one in hypotheses}) < len(hypotheses):
        # Either each state is an archive, or each profile is and their times tell the states apart.
        sizes = Counter(one.archive for one in profiles)
        is_apart = all(one.archive and sizes[one.archive] > 1 for one in hypotheses)
        keys = [
            key
            for key in ("archive", "time")[not is_apart :]
            if len({(getattr(one, key), one.authority) for one in hypotheses}) == len(hypotheses)
        ]
        if not keys:
            raise InputError(
                f"{source}: holds several CGMES states of one time. Put each in a zip of its own."
            )
        groups = {
            label: [
                one
                for one in profiles
                if getattr(one, keys[0]) == label or counts[one.kind, one.authority] == 1
            ]
            for label in {getattr(one, keys[0]) for one in hypotheses}
        }
    states = []
    for number, (label, members) in enumerate(groups.items()):
        with zipfile.ZipFile(path := scratch / f"model{number}.zip", "w") as archive:
            for member in members:
                text = _LIKE.sub(lambda found: _READ_AS[found[0]], member.path.read_bytes())
                archive.writestr(f"model{number}_{member.path.parent.name}.xml", text)
        states.append(State(label, f"{source}, {label}" if len(groups) > 1 else str(source), path))
    return states

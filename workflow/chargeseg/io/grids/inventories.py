"""The ledgers of CGMES, UCTE-DEF and IIDM files."""

import json
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote_plus
from xml.etree import ElementTree

from chargeseg.errors import InputError
from chargeseg.io.grids.case import decode
from chargeseg.io.grids.ledger import GENERATION, LOAD, SIDES, Ledger, Limit

_CIM_LOADS = "EnergyConsumer|(Non)?ConformLoad|StationSupply|EnergySource|AsynchronousMachine"
_CIM_PLANTS = "SynchronousMachine|ExternalNetworkInjection|EquivalentInjection"
_CIM_EQUIPMENT = (
    f"{_CIM_LOADS}|{_CIM_PLANTS}|ACLineSegment|SeriesCompensator|EquivalentBranch|PowerTransformer|"
    "(Vs|Cs)Converter|(Protected|LoadBreak)?Switch|Breaker|Disconnector|Jumper"
)
_CIM_CONVERTED = (
    rf"{_CIM_EQUIPMENT}|(Connectivity|Topological)Node|Terminal|BusbarSection|Substation|VoltageLevel|"
    r"BaseVoltage|PowerTransformerEnd|(Ratio|Phase)TapChanger(Linear|A?[sS]ymmetrical|Tabular|Table(Point)?)?|"
    r"(Current|ActivePower|ApparentPower)Limit|OperationalLimit(Set|Type)|\w*GeneratingUnit|SvTapStep|"
    r"SvInjection|Equipment|DC(LineSegment|Node|Terminal|TopologicalNode|ConverterUnit|Line|Switch|Breaker|"
    r"Disconnector)|ACDCConverterDCTerminal|Location|PositionPoint"
)
_CIM_NO_EFFECT = (
    # Containers, names and solved values.
    r"FullModel|(Sub)?GeographicalRegion|Line|Bay|Junction|BoundaryPoint|BusNameMarker|Name(Type\w*)?|"
    r"Reporting\w*Group|(Sub)?LoadArea|(Non)?ConformLoadGroup|ControlArea|TieFlow|EquivalentNetwork|"
    r"(DC)?TopologicalIsland|Sv(Voltage|PowerFlow|Status|Switch|ShuntCompensatorSections)|CoordinateSystem|"
    r"(Service|Work)Location|StreetAddress|(Street|Town)Detail|Status|\w*Diagram\w*|VisibilityLayer|"
    r"EnergySchedulingType|LoadGroup|\w+Version|"
    # Reactive power, controls, and losses.
    r"(Linear|Nonlinear)ShuntCompensator(Point)?|EquivalentShunt|StaticVarCompensator|VoltageLimit|"
    r"(Regulating|TapChanger)Control|LoadResponseCharacteristic|\w+Curve|CurveData|"
    # Schedules, which a state overrides, and plants' particulars.
    r"\w*Schedule(Type)?|RegularTimePoint|Season|DayType|FossilFuel|Hydro(Pump|PowerPlant)|\w+Plant|"
    r"(Battery|PhotoVoltaic|PowerElectronicsWind)Unit|"
    # Earthing, short circuits, and measurement.
    r"Ground(Disconnector|ingImpedance)?|PetersenCoil|MutualCoupling|SurgeArrester|WaveTrap|FaultIndicator|"
    r"(Current|Potential)Transformer|PostLineSensor|(Analog|Accumulator|Discrete|StringMeasurement)\w*|"
    r"MeasurementValue\w+|Command|SetPoint|RaiseLowerCommand|ValueAliasSet|ValueToAlias|"
    r"DC(Ground|Shunt|Busbar|SeriesDevice|Chopper)|PerLengthDCLineParameter|"
    r"of dynamics|\w+ \(extension\)"
)
_CIM_FIELDS = re.compile(
    r"\w+\.(p|activePower|connected|inService|ConductingEquipment|(Topological|Connectivity)Node|sequenceNumber|"
    r"endNumber|Terminal|Equipment|OperationalLimitSet|value|normalValue|Location|PowerSystemResources|"
    r"[xy]Position|CoordinateSystem|crsUrn)"
)
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_NODES = ("TopologicalNode", "ConnectivityNode")
_LIMITS = {
    "CurrentLimit": "CURRENT",
    "ActivePowerLimit": "ACTIVE_POWER",
    "ApparentPowerLimit": "APPARENT_POWER",
}
_Objects = dict[str, dict[str, str]]


def _cim_id(text: str) -> str:
    return text.rpartition("#")[2].removeprefix("_")


def _read_profile(stream: IO[bytes], objects: _Objects) -> None:
    """Add to each object its `kind`, and its fields by the last part of their names."""
    events = ElementTree.iterparse(stream, ("start", "end"))
    (_, root), depth, profile = next(events), 0, ""
    wanted: dict[str, str] = {}
    for event, element in events:
        depth += 1 if event == "start" else -1
        if depth or event == "start":
            continue
        space, _, kind = element.tag.rpartition("}")
        if kind == "FullModel":
            profile = " ".join(one.text or "" for one in element if one.tag.endswith("Model.profile"))
        elif profile and all("Dynamics" in name for name in profile.split()):
            kind = "of dynamics"
        elif not re.search("iec.ch|entsoe.eu|w3.org", space):
            kind += " (extension)"
        name = element.get(f"{_RDF}ID")
        one = objects[_cim_id(name or element.get(f"{_RDF}about", ""))]
        # Other profiles may refer to an object by a more general class.
        if not one or name or one["kind"] in ("Equipment", "Description"):
            one["kind"] = kind
        if "Boundary" in profile:
            one["boundary"] = "true"
        for child in element:
            if (field := wanted.get(child.tag)) is None:
                found = _CIM_FIELDS.fullmatch(child.tag.rpartition("}")[2])
                field = wanted[child.tag] = found[1] if found else ""
            if field:
                one[field] = (child.text or "").strip() or _cim_id(child.get(f"{_RDF}resource", ""))
        root.clear()


def cgmes_ledger(path: Path, source: str) -> Ledger:
    ledger = Ledger(source, "CGMES", path)
    objects: _Objects = defaultdict(dict)
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as stream:
                _read_profile(stream, objects)
    objects = dict(objects)
    terminals: dict[str, list[dict[str, str]]] = defaultdict(list)
    for one in objects.values():
        if one["kind"] == "Terminal" and (owner := one.get("ConductingEquipment")):
            terminals[owner].append(one)
        elif one["kind"] == "BoundaryPoint" and one.get("ConnectivityNode") in objects:
            objects[one["ConnectivityNode"]]["boundary"] = "true"
        elif "endNumber" in one and one.get("Terminal") in objects:
            objects[one["Terminal"]]["end"] = one["endNumber"]
    # A maker's own class cannot be passed over if it is connected to the grid.
    kinds = Counter(
        one["kind"] + " with terminals" * (name in terminals and "(" in one["kind"])
        for name, one in objects.items()
    )
    ledger.count(kinds, _CIM_CONVERTED, _CIM_NO_EFFECT)
    is_equipment = re.compile(_CIM_EQUIPMENT).fullmatch
    for name, one in objects.items():
        if is_equipment(one["kind"]):
            _expect_equipment(ledger, unquote_plus(name), one, terminals[name], objects)
        elif one["kind"] in _LIMITS and (value := one.get("value") or one.get("normalValue")):
            group = objects.get(one.get("OperationalLimitSet", ""), {})
            terminal = objects.get(group.get("Terminal", ""), {})
            side = SIDES.get(terminal.get("end") or terminal.get("sequenceNumber", ""))
            owner = unquote_plus(terminal.get("ConductingEquipment") or group.get("Equipment", ""))
            for each in ([side] if side else list(SIDES.values())) + ["NONE"]:
                ledger.limits.append(Limit(owner, each, _LIMITS[one["kind"]], -1, float(value)))
        elif one["kind"] == "PositionPoint":
            location = objects.get(one.get("Location", ""), {})
            system = objects.get(location.get("CoordinateSystem", ""), {}).get("crsUrn", "4326")
            if "4326" in system and (owner := location.get("PowerSystemResources")):
                ledger.places[unquote_plus(owner)] = float(one["xPosition"]), float(one["yPosition"])
    return ledger


def _expect_equipment(
    ledger: Ledger, name: str, one: dict[str, str], terminals: list[dict[str, str]], objects: _Objects
) -> None:
    """pypowsybl may leave out what is not connected, is bypassed, or lies on the boundary."""
    nodes = [end.get("TopologicalNode") or end.get("ConnectivityNode", "") for end in terminals]
    inside = [
        end for end in terminals if not any("boundary" in objects.get(end.get(key, ""), {}) for key in _NODES)
    ]
    is_injection = re.fullmatch(f"{_CIM_LOADS}|{_CIM_PLANTS}", one["kind"])
    if one.get("inService") == "false":
        ledger.switched_off.append(name)
    is_off = one.get("inService") == "false" or any(end.get("connected") == "false" for end in terminals)
    if nodes and (not inside or "" in nodes or (len(nodes) > 1 and len(set(nodes)) == 1)):
        return
    mw = float(one.get("p") or one.get("activePower", "nan"))
    if is_injection and (abs(mw) > 0 or (nodes and not is_off)):
        is_load = re.fullmatch(_CIM_LOADS, one["kind"])
        ledger.expect(LOAD if is_load else GENERATION, name, mw if is_load else -mw)
    elif nodes and not is_off:
        ledger.expect(one["kind"], name)


_UCTE_BLOCKS = {"C": "comment", "N": "node", "Z": "node", "L": "line", "T": "transformer", "R": "regulation"}


def _with_inner_x_nodes(text: str, ledger: Ledger) -> str:
    """pypowsybl drops the power of an X-node between lines, so such a node joins a neighbour's country."""
    pairs = re.findall(r"^(\S.{7}) (\S.{7}) \S [0-9] ", text, re.MULTILINE)
    for code, load, made in re.findall(r"^(X.{7}) .{12} [01] [0-3] .{7}(.{7})(?:.{9}(.{7}))?", text, re.M):
        neighbours = [one if two == code else two for one, two in pairs if code in (one, two)]
        if len(neighbours) > 1 and any(float(mw.strip() or 0) for mw in (load, made)):
            if (inner := neighbours[0][0] + code[1:]) in text:
                raise InputError(f"{ledger.source}: the X-node '{code}' has power between lines. Rename it.")
            text = text.replace(code, inner)
            ledger.notes.append(f"The X-node '{code}' has power between lines, and is the bus '{inner}'.")
    return text


def _is_rated_coupler(line: str) -> bool:
    """Closed, and between two nodes. One to an X-node is a boundary line, and keeps its limit anyway."""
    is_inner = line[:8] != line[9:17] and "X" not in (line[0], line[9:10])
    return is_inner and line[20:21] == "2" and float(line[45:51].strip() or 0) > 0


def ucte_ledger(path: Path, source: str) -> Ledger:
    ledger, kinds, kind, branches = Ledger(source, "UCTE-DEF", path), Counter[str](), "", set[str]()
    # Columns count characters, and pypowsybl reads UTF-8.
    text = _with_inner_x_nodes(re.sub(r"\r\n?", "\n", decode(path.read_bytes()).rstrip("\x1a")), ledger)
    for line in filter(str.strip, text.split("\n")):
        if block := re.match(r"##(TT|[A-Z]?)", line):
            kind = (_UCTE_BLOCKS | {"E": "exchange"}).get(block[1], f"in {line.split()[0]}")
            continue
        if not kind:
            raise InputError(f"{source}: is not UCTE-DEF, which starts with a line such as ##C 2007.05.01.")
        kinds[kind] += 1
        # The injection of an X-node, which is on a border, goes with its line.
        if kind == "node" and line[0] != "X":
            for role, suffix, mw in ((LOAD, "load", line[33:40]), (GENERATION, "generator", line[49:56])):
                if mw.strip() and float(mw):
                    ledger.expect(role, f"{line[:8]}_{suffix}", float(mw) * (1 if role == LOAD else -1))
        elif kind in ("line", "transformer"):
            if line[:19] in branches:  # pypowsybl would keep only the last.
                raise InputError(f"{source}: has two branches '{line[:19]}'. Give one another order code.")
            branches.add(line[:19])
            if line[20:21] in "012" and line[0] + line[9:10] != "XX" and line[:8] != line[9:17]:
                ledger.expect(kind, line[:19])
            if kind == "line" and _is_rated_coupler(line):
                # pypowsybl would merge its nodes and drop its limit, so it becomes the shortest of lines.
                text = text.replace(line, f"{line[:19]} 0 0.0000 0.0500 0.000000 {line[45:]}")
                ledger.couplers.append(line[:19])
            if kind == "transformer" and line[34:39].strip():
                ledger.limits.append(Limit(line[:19], "TWO", "APPARENT_POWER", -1, float(line[34:39])))
    path.write_text(text, "utf-8")
    ledger.note("Closed couplers with a limit, read as rated lines of almost no reactance", ledger.couplers)
    advice = "Without a block ##TT, which is not read, the even steps of ##R apply."
    ledger.count(kinds, "node|line|transformer|regulation", "comment|exchange", advice * ("in ##TT" in kinds))
    return ledger


# XML names a kind in the singular, and JSON in the plural.
_IIDM_CONTAINERS = r"((sub)?network|substation|voltageLevel|(bus|node)BreakerTopology|extension)s?"
_IIDM_BRANCHES = r"(line|(tie|dangling|boundary|hvdc)Line|(two|three)WindingsTransformer)s?"
_IIDM_CONVERTED = (
    rf"{_IIDM_CONTAINERS}|{_IIDM_BRANCHES}|(bus|switch)(es)?|batter(y|ies)|(load|generator|busbarSection|"
    r"internalConnection|inj|fictitiousInjection|(vsc|lcc)ConverterStation|substationPosition|"
    r"hvdc(AngleDroopActivePowerControl|OperatorActivePowerRange))s?"
)
_IIDM_NO_EFFECT = (
    r"propert(y|ies)|alias(es)?|(shunt(Compensator)?|staticVarCompensator|ground|area|voltageAngleLimit|"
    r"overloadManagementSystem|extensionVersion)s?|(cgmes|cim|entsoe)\w+|\w*(ShortCircuits?|Fortescue|"
    r"Observability|PhaseAngleClock|ToBeEstimated|ReactivePowerControl|[sS]tartup|[mM]easurements|"
    r"GeneratorProperties)|(busbarSection|line)Position|position|detail|activePowerControl|slackTerminal|"
    r"referencePriorities|referenceTerminals|standbyAutomaton|(coordinatedReactive|secondaryVoltage)Control|"
    r"voltageRegulation|baseVoltageMapping|(merged)?[xX]node|loadAsymmetrical|lineCouplings|observabilityArea|"
    r"operatingStatus|branchStatus|manualFrequencyRestorationReserve|generatorConnectionLevel|dynamicModelInfo"
)


def _iidm_records(parent: Any) -> Iterator[tuple[str, Any]]:
    """The kind and the attributes of all that a container holds. What lies within equipment is part of it."""
    if isinstance(parent, dict):
        listed = (
            (kind, one)
            for kind, value in parent.items()
            for one in (value if isinstance(value, list) else [value])
        )
        children: Any = ((kind, one) for kind, one in listed if isinstance(one, dict))
    else:
        children = ((one.tag.rpartition("}")[2], one) for one in parent)
    for kind, one in children:
        yield kind, one
        if re.fullmatch(_IIDM_CONTAINERS, kind):
            yield from _iidm_records(one)


def iidm_ledger(path: Path, source: str, text: bytes) -> Ledger:
    """`text` is the network as XML or JSON."""
    ledger, kinds = Ledger(source, "IIDM", path), Counter[str]()
    root = json.loads(text) if path.suffix == ".jiidm" else ElementTree.fromstring(text)
    for kind, one in _iidm_records(root):
        kinds[kind] += 1
        if kind in ("load", "loads"):
            ledger.expect(LOAD, one.get("id"), float(one.get("p0", "nan")))
        elif re.fullmatch("generators?|batter(y|ies)", kind):
            ledger.expect(GENERATION, one.get("id"), float(one.get("targetP", one.get("p0", "nan"))))
        elif re.fullmatch(f"{_IIDM_BRANCHES}|switch(es)?", kind):
            ledger.expect(kind, one.get("id"))
    advice = "Export DC grids as HVDC lines, and leave out extensions that do not change the flows."
    ledger.count(kinds, _IIDM_CONVERTED, _IIDM_NO_EFFECT, advice)
    return ledger

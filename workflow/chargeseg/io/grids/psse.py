"""A PSS/E case, written again as a RAWX file with only what pypowsybl converts rightly.

pypowsybl passes over switching devices, distributed generation, induction machines and impedance
correction tables. Here they become plain lines, loads and impedances.
"""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from chargeseg.config.grid import TemporaryLimit
from chargeseg.errors import InputError
from chargeseg.io.grids.ledger import GENERATION, LOAD, SIDES, Ledger, Limit
from chargeseg.io.grids.psse_records import Record, Records, read_records

_CONVERTED = "bus|load|fixshunt|generator|acline|sysswd|transformer|twotermdc|vscdc|impcor|swshunt|indmach"
# Series FACTS devices and multi-terminal DC lines get here only if they are switched off.
_NO_EFFECT = (
    "caseid|general|gauss|newton|adjust|tysl|solver|rating|area|zone|owner|iatransfer|iatrans|msline|facts|"
    "ntermdc(conv|bus|link)?|sub(node|swd|term)?"
)
_WRITTEN = ("bus", "load", "fixshunt", "generator", "acline", "transformer", "twotermdc", "vscdc")
_ENDS = ("ibus", "jbus", "kbus", "ipr", "ipi", "ibus1", "ibus2")
# By the type of a substation's terminal. Switched shunts, S, and STATCOMs, A, draw no active power.
_AT_TERMINALS = {
    "L": ("load", "loadid"),
    "F": ("fixshunt", "shntid"),
    "M": ("generator", "machid"),
    "B": ("acline", "ckt"),
    "23": ("transformer", "ckt"),
}
_ISOLATED = 4
_EMERGENCY = {"rate_b": [2], "rate_c": [3], "lowest": [2, 3], None: [2, 3]}


def psse_ledger(path: Path, source: str, temporary_limit: TemporaryLimit | None) -> Ledger:
    if temporary_limit not in _EMERGENCY:
        raise InputError(
            f"grid.temporary_limit: {source} gives its limits no durations. Choose lowest, rate_b or rate_c."
        )
    records = read_records(path, source)
    case = records["caseid"][0]
    records["impcor"] = [point for point in records["impcor"] if point["refact"] or point["imfact"]]
    ledger = Ledger(source, f"PSS/E {case['rev'] or 35}", path.with_name("plain.rawx"))
    ledger.count({kind: len(rows) for kind, rows in records.items()}, _CONVERTED, _NO_EFFECT)
    for kind, control, noun in (("facts", "mode", "series FACTS device"), ("ntermdc", "mdc", "DC grid")):
        for one in (one for one in records[kind] if one[control] and one.get("jbus", 1)):
            raise InputError(f"{one['place']}: the {noun} '{one['name'].strip()}' is not supported.")
    buses = {bus["ibus"]: bus for bus in records["bus"]}
    _connect(records, buses)
    _check_substations(records)
    _injections(records, case["sbase"] or 100, ledger)
    _branches(records, ledger, _EMERGENCY[temporary_limit])
    tables = defaultdict(list)
    for point in records["impcor"]:
        tables[point["itable"]].append(point)
    for transformer in records["transformer"]:
        _correct(transformer, buses, tables, case["sbase"] or 100)
    _dc_lines(records)
    # pypowsybl learns from the title that text is in double quotes.
    network = {
        "caseid": {"fields": ["ic", "sbase", "rev", "title1"], "data": [0, case["sbase"] or 100, 35, "case"]}
    }
    for kind in (kind for kind in _WRITTEN if records[kind]):
        # Without COD, pypowsybl takes each ratio and angle as it is, and makes up no steps.
        fields = [
            name for name in records[kind][0] if not name.startswith(("place", "cod")) and "rate" not in name
        ]
        network[kind] = {"fields": fields, "data": [[one[name] for name in fields] for one in records[kind]]}
    ledger.path.write_text(json.dumps({"network": network}))
    return ledger


def _connect(records: Records, buses: dict[int, Record]) -> None:
    """Switch off what is at an isolated bus, and refuse what is at no bus."""
    for bus in (bus for bus in records["bus"] if buses[bus["ibus"]] is not bus):
        raise InputError(f"{bus['place']}: a later record has the same bus number, {bus['ibus']}.")
    for kind in (*_WRITTEN[1:], "sysswd", "swshunt", "indmach"):
        for one in records[kind]:
            ends = [end for end in _ENDS if end in one and (one[end] or end != "kbus")]
            one |= {end: abs(one[end]) for end in ends}  # A minus marks the metered end.
            status = "stat" if kind not in ("twotermdc", "vscdc") else "mdc"
            if one.setdefault(status, 1) not in range(5 if kind == "transformer" else 3):
                raise InputError(
                    f"{one['place']}: the status is {one[status]}. Is the version in line 1 right?"
                )
            if kind == "sysswd":  # 2 is a breaker that is stuck closed.
                one["stat"] = min(one["stat"], 1)
            for number, end in enumerate(ends):
                if one[end] not in buses:
                    if one[status]:
                        raise InputError(f"{one['place']}: there is no bus {one[end]} in the bus data.")
                    one["is_stray"] = True
                elif buses[one[end]]["ide"] == _ISOLATED:
                    # The statuses 4, 2 and 3 switch off the first, second or third winding alone.
                    alone = (4, 2, 3)[number] if len(ends) == 3 else 0
                    one[status] = alone if one[status] in (1, alone) else 0
        records[kind] = [one for one in records[kind] if "is_stray" not in one]


def _check_substations(records: Records) -> None:
    """We compute on the numbered buses, so the switches in substations must neither join nor split them."""
    bus_of = {(node["isub"], node["inode"]): node["ibus"] for node in records["subnode"] if node["stat"]}
    nodes, advice = DisjointSet(bus_of), "Solve the case, and save it as version 33, which has only buses."
    for switch in records["subswd"]:
        one, two = ((switch["isub"], switch[end]) for end in ("inode", "jnode"))
        if switch["stat"] and one in bus_of and two in bus_of:
            if bus_of[one] != bus_of[two]:
                raise InputError(
                    f"{switch['place']}: joins the buses {bus_of[one]} and {bus_of[two]}. {advice}"
                )
            nodes.merge(one, two)
    off = {
        (letter, frozenset(one.get(end, 0) for end in _ENDS[:3]) - {0}, one[field].strip())
        for letters, (kind, field) in _AT_TERMINALS.items()
        for letter in letters
        for one in records[kind]
        if one["stat"] != 1
    }
    part_of: dict[int, object] = {}
    for terminal in records["subterm"]:
        node, bus, letter = (terminal["isub"], terminal["inode"]), terminal["ibus"], terminal["type"]
        ends = frozenset(terminal[end] for end in _ENDS[:3]) - {0}
        part = nodes[node] if node in bus_of else node
        is_in_use = letter not in ("S", "A") and (letter, ends, terminal["eqid"].strip()) not in off
        if is_in_use and part_of.setdefault(bus, part) != part:
            raise InputError(
                f"{terminal['place']}: open switches split bus {bus} while it is in use. {advice}"
            )


def _named(rows: list[Record], field: str) -> list[Record]:
    """Converted cases give parallel circuits one identifier, so each later one gets a digit."""
    taken = set()
    for one in rows:
        ends, first, number = frozenset(one.get(end) for end in _ENDS[:3]), one[field][0], 0
        while (ends, one[field]) in taken:
            one[field], number = f"{first}{number}", number + 1
        taken.add((ends, one[field]))
    return rows


def _injections(records: Records, base_mva: float, ledger: Ledger) -> None:
    """Loads of constant current or admittance, and the conductance of shunts, count at nominal voltage."""
    for load in records["load"]:
        is_on = load.pop("dgenm", 0) != 0
        load["pl"] += load.pop("ip") + load.pop("yp") - is_on * load.pop("dgenp", 0)
        load["ql"] += load.pop("iq") - load.pop("yq") - is_on * load.pop("dgenq", 0)
    for machine in records["indmach"]:
        records["load"].append(machine | {"loadid": "M", "pl": machine.pop("pset"), "ql": 0})
    for load in _named(records["load"], "loadid"):
        ledger.expect(LOAD, f"B{load['ibus']}-L{load['loadid']}", load["pl"])
    for plant in _named(records["generator"], "machid"):
        ledger.expect(GENERATION, f"B{plant['ibus']}-G{plant['machid']}", plant["pg"])
        # pypowsybl refuses the whole case for limits in the wrong order, and does not say where.
        plant |= {"pb": min(plant["pb"], plant["pt"]), "qb": min(plant["qb"], plant["qt"])}
    shunts = [(bus["ibus"], 1, bus.pop("gl", 0), bus.pop("bl", 0)) for bus in records["bus"]]
    shunts += [(one["ibus"], one["stat"], 0, one["binit"]) for one in records["swshunt"]]
    for line in records["acline"]:
        shunts += [(line[f"{end}bus"], line["stat"], base_mva * line.pop(f"g{end}"), 0) for end in "ij"]
    for bus, status, mw, mvar in (shunt for shunt in shunts if any(shunt[2:])):
        records["fixshunt"].append({"ibus": bus, "shntid": "S", "stat": status, "gl": mw, "bl": mvar})
    _named(records["fixshunt"], "shntid")


def _branches(records: Records, ledger: Ledger, emergency: list[int]) -> None:
    """Ratings go to the ledger as they are, since pypowsybl would keep only the first, in amperes."""
    plain = {"rpu": 0, "bpu": 0, "bi": 0, "bj": 0, "name": "", "is_switch": True}
    records["acline"] += [plain | switch for switch in records["sysswd"]]
    for kind, letter in (("acline", "L"), ("transformer", "T")):
        for one in _named(records[kind], "ckt"):
            ends = [str(one[end]) for end in _ENDS[:3] if one.get(end)]
            ledger.expect(kind, name := "-".join([letter, *ends, one["ckt"]]))
            if one.pop("is_switch", False):
                ledger.couplers.append(name)
            windings = ("wdg1", "wdg2", "wdg3")[: 3 if len(ends) == 3 else 1] if letter == "T" else [""]
            for side, winding in zip(SIDES.values(), windings, strict=False):
                rates = {number: one.get(f"{winding}rate{number}", 0) for number in range(1, 13)}
                # Without a normal rating, the least of the others stands in.
                permanent = rates[1] or min(filter(None, rates.values()), default=0)
                if min(rates.values()) < 0:
                    raise InputError(f"{one['place']}: a rating is negative.")
                for seconds, mva in [(-1, permanent), *((0, rates[number]) for number in emergency)]:
                    ledger.limits.append(Limit(name, side, "APPARENT_POWER", seconds, mva))
    if held := sum(abs(one[f"cod{n}"]) == 3 for one in records["transformer"] for n in "123"):
        ledger.notes.append(f"Phase shifters that may regulate, and are held at their angle: {held}.")


def _correct(one: Record, buses: dict[int, Record], tables: dict[int, list[Record]], base_mva: float) -> None:
    """Fill in the defaults that depend on other fields, and apply a transformer's impedance correction."""
    pairs = ["1_2", "2_3", "3_1"][: 3 if one["kbus"] else 1]
    one |= {f"sbase{pair}": one[f"sbase{pair}"] or base_mva for pair in pairs}
    factors = np.ones(3, complex)
    for index, end in enumerate(_ENDS[: 3 if one["kbus"] else 2]):
        bus_kv, number = buses[one[end]]["baskv"] or 1, index + 1
        one[f"windv{number}"] = one[f"windv{number}"] or (bus_kv if one["cw"] == 2 else 1)
        if not (table := one[f"tab{number}"]):
            continue
        taps = [point["tap"] for point in tables[table]]
        if not taps or (np.diff(taps) <= 0).any():
            raise InputError(
                f"{one['place']}: the impedance correction table {table} is missing or unordered."
            )
        unit_kv = {2: 1, 3: one[f"nomv{number}"] or bus_kv}.get(one["cw"], bus_kv)
        is_by_angle = taps[0] < 0.5 or taps[-1] > 1.5
        tap = one[f"ang{number}"] if is_by_angle else one[f"windv{number}"] * unit_kv / bus_kv
        factors[index] = np.interp(tap, taps, [complex(at["refact"], at["imfact"]) for at in tables[table]])
    if (factors == 1).all():
        return
    r, x, mva = (np.array([one[name + pair] for pair in pairs], float) for name in ("r", "x", "sbase"))
    if one["cz"] == 3:  # The load loss in watts, and the impedance's magnitude.
        r = r / 1e6 / mva
        x = np.sqrt(np.maximum(x**2 - r**2, 0))
    impedances = (r + 1j * x) * (1 if one["cz"] == 1 else base_mva / mva)
    if one["kbus"] and not one["zcod"]:  # The factors are then those of the windings of the star.
        star = (impedances.sum() / 2 - np.roll(impedances, -1)) * factors
        impedances = star + np.roll(star, -1)
    else:
        impedances *= factors[: len(pairs)]
    for pair, impedance in zip(pairs, impedances, strict=True):
        one |= {f"r{pair}": impedance.real, f"x{pair}": impedance.imag, "cz": 1}


def _dc_lines(records: Records) -> None:
    for line in records["twotermdc"]:
        if line["mdc"] == 1 and line["setvl"] < 0 and line["vschd"]:  # The power at the inverter.
            line["setvl"] = -line["setvl"] + line["rdc"] * (line["setvl"] / line["vschd"]) ** 2
    for line in records["vscdc"]:
        line["mdc"] *= bool(line["type1"] and line["type2"])
        # pypowsybl finds the direction only if the first converter is the one that holds the power.
        if line["type1"] != 2:
            line |= {
                name[:-1] + {"1": "2", "2": "1"}[name[-1]]: line[name] for name in line if name[-1] in "12"
            }

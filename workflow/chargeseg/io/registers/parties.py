"""Finding a device's operator from what it shares with others, such as the party that starts its ID."""

import pandas as pd

from chargeseg.io.names import aliases_to_paste
from chargeseg.io.registers.listing import Listing

# The country and the operator, with which an EVSE ID starts. Older IDs have the country's dialling code.
# IRVE's second version also lets a point's ID have a station's P in place of the E.
_EVSE_ID = r"^([A-Z]{2})[*-]?([A-Z0-9]{3})[*-]?[EP].+$"
_OLD_EVSE_ID = r"^(\+?[0-9]{1,3})\*([0-9]{3,6})\*.+$"
_SHOWN_GROUPS = 3
_SHOWN_NAMES = 20


def parties_of(evse_ids: pd.Series) -> pd.Series:
    """Such as `DE*ABC`, or empty where an ID has no standard form."""
    ids = evse_ids.str.upper()
    party = pd.Series("", ids.index, "str")
    for pattern in (_EVSE_ID, _OLD_EVSE_ID):
        fitting = ids[ids.str.match(pattern)]
        party[fitting.index] = fitting.str.replace(pattern, r"\1*\2", regex=True)
    return party


def commonest_in_group(names: pd.Series, group: pd.Series) -> pd.Series:
    """For each row, the commonest name of its group, or an empty one. An empty group is none."""
    known = pd.DataFrame({"group": group, "name": names})[(names != "") & (group != "")]
    counts = known.groupby(["group", "name"]).size().sort_values(ascending=False, kind="stable")
    usual = counts.index.to_frame(index=False).drop_duplicates("group").set_index("group")["name"]
    return group.map(usual).astype("str").fillna("")


def usual_in_group(names: pd.Series, group: pd.Series) -> pd.Series:
    """Fills each empty name with the commonest of its group."""
    is_wanted = (names == "") & (group != "")
    return names.mask(is_wanted, commonest_in_group(names, group)) if is_wanted.any() else names


def remark_on_split(listing: Listing, group: pd.Series, cause: str) -> None:
    """On groups that have several operators."""
    rows = pd.DataFrame({"group": group, "name": listing.table.text("operator"), "kw": listing.power_kw})
    rows = rows[(group != "") & (rows["name"] != "") & ~listing.noted("omitted") & ~listing.noted("rejected")]
    if rows["name"].nunique() < 2:
        return
    by_name = rows.groupby(["group", "name"])["kw"].sum().sort_values(ascending=False, kind="stable")
    by_group = by_name.groupby("group")
    split_kw = (by_group.sum() - by_group.max())[by_group.size() > 1]
    if split_kw.empty:
        return
    aliases, listed = {}, set[str]()
    for key in split_kw.nlargest(_SHOWN_GROUPS).index:
        # A name can be in only one alias.
        spellings = (" ".join(name.split()) for name in by_name[key].index[:_SHOWN_NAMES])
        names = [name for name in dict.fromkeys(spellings) if name not in listed]
        if len(names) > 1:
            aliases[names[0]] = names
            listed.update(names)
    listing.remarks.append(
        f"Some operators {cause}, so one system may control them. Unless an alias joins them they count as "
        f"separate ones, which splits off {split_kw.sum() / 1000:,.3f} MW. To join those with the most at "
        f"stake, put this under charging: {aliases_to_paste(aliases)}"
    )

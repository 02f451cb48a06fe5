"""Results without the attacks' details, for a page that can be passed on."""

from typing import Any

# Who is hacked, where and when; and all free text, since that can name any of these.
_WITHHELD: dict[str, type] = {
    "hacked": list,
    "load_change_mw": dict,
    "branches": list,
    "snapshot": str,
    "outage": str,
    "deciding": dict,
    "notes": list,
    "note": str,
    "warnings": list,
}


def without_attack_details(record: Any) -> Any:
    """A copy in which those fields are empty, at any depth."""
    if isinstance(record, list):
        return [without_attack_details(entry) for entry in record]
    if not isinstance(record, dict):
        return record
    return {
        name: type(value)() if type(value) is _WITHHELD.get(name) else without_attack_details(value)
        for name, value in record.items()
    }

"""What earlier releases stored, in today's shape. Their files are never rewritten for this."""

from typing import Any

import msgspec

from hfvol.pipeline.storage.provenance import Table
from hfvol.remarks import Remark, from_text

_FAULTS = {
    1: "miscounts moves at the open, across halts and at the close",
    2: "misses most of a move that takes more than a few seconds",
    3: "can take stray prints for the open, and count a slow drift as a jump",
}


def method_warning(method: int) -> Remark | None:
    if method not in _FAULTS:
        return None
    text = (
        f"This headline was made by an earlier method, which {_FAULTS[method]}. Run the day again "
        "from its trades to replace it."
    )
    return Remark("earlier_method", text)


def with_todays_notes(table: Table) -> Table:
    """Up to 0.3.0, a stage's summary keys were nested in its notes, or not among them."""
    stage, notes = table.provenance.stage, dict(table.provenance.notes)
    notes |= notes.pop("results", {})
    if texts := notes.pop("warnings", None):  # 0.1.0 gave them no kind
        notes["remarks"] = msgspec.to_builtins([*map(from_text, texts)]) + notes.get("remarks", [])
    notes |= _lacking_keys(stage, notes, table)
    return Table(msgspec.structs.replace(table.provenance, notes=notes), table.load)


def _lacking_keys(stage: str, notes: dict[str, Any], table: Table) -> dict[str, Any]:
    if stage == "huber" and "outlier_share" not in notes:
        return {"outlier_share": sum(notes["outliers"].values()) / len(table.frame)}
    if stage == "spot" and "spot_lag" not in notes:
        return {"spot_lag": notes["lag"], "spot_offset": notes["offset"]}
    if stage == "classical" and "classical" not in notes:
        return {"classical": {row.pop("price"): row for row in table.frame.to_dicts()}}
    if stage == "noise" and "noise" not in notes:
        return {"noise": table.frame.row(0, named=True)}
    return {}

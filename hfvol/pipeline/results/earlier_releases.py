"""What earlier releases stored, in today's shape. Their files are never rewritten for this."""

import msgspec

from hfvol.pipeline.stages.clean import volume_of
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
    """Up to 0.3.0, a stage's summary keys were nested in its notes, or only in its table.

    The stages that filter the price have had a revision since, so their old notes are never read.
    """
    stage, notes = table.provenance.stage, dict(table.provenance.notes)
    notes |= notes.pop("results", {})
    if texts := notes.pop("warnings", None):  # 0.1.0 gave them no kind
        notes["remarks"] = msgspec.to_builtins([*map(from_text, texts)]) + notes.get("remarks", [])
    if stage == "classical" and "classical" not in notes:
        notes["classical"] = {row.pop("price"): row for row in table.frame.to_dicts()}
    if stage == "clean" and "volume" not in notes:  # up to 0.4.0
        notes["volume"] = volume_of(table.frame["size"].to_numpy())
    return Table(msgspec.structs.replace(table.provenance, notes=notes), table.load)

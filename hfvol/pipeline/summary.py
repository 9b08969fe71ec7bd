"""summary.json: the day's results in one small, self-contained record."""

import json
from datetime import date
from pathlib import Path
from typing import Any

from hfvol.files import write_whole
from hfvol.pipeline.runner import Runner
from hfvol.pipeline.stages import STAGES
from hfvol.pipeline.store import FORMAT, NotUsable, fingerprint_of, require_known_format
from hfvol.pipeline.tables import DayTables
from hfvol.taq.calendar import previous_days
from hfvol.version import __version__

Summary = dict[str, Any]
_SIMULATED = "SIMULATED trades: these numbers describe no real stock."


def read_summary(path: Path) -> Summary:
    try:
        summary: Summary = json.loads(path.read_bytes())
        checksum = summary.pop("checksum")
    except FileNotFoundError:
        raise NotUsable("is missing") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise NotUsable("is damaged") from None
    require_known_format(path, summary.get("format"))
    if checksum != fingerprint_of(summary):
        raise NotUsable("is damaged")
    return summary | {"checksum": checksum}


def update_summary(runner: Runner, day: date, tables: DayTables, *, force: bool) -> Summary:
    """Write the summary unless it is up to date."""
    path, stored = runner.folder(day) / "summary.json", current_summary(runner, day)
    summary = _from_tables(runner, day, tables) if force or not stored else dict(stored)
    # Notices are about the data around the day, and may change while its results do not.
    notices = _notices(runner, day)
    own = [text for text in summary["warnings"] if text not in summary["notices"]]
    summary |= {"warnings": own + notices, "notices": notices}
    summary.pop("checksum", None)
    summary["checksum"] = fingerprint_of(summary)
    if force or summary != stored:
        with runner.lock(day):
            write_whole(path, json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary


def current_summary(runner: Runner, day: date) -> Summary | None:
    try:
        summary = read_summary(runner.folder(day) / "summary.json")
    except NotUsable:
        return None
    return summary if summary["fingerprints"] == _fingerprints(runner, day) else None


def _fingerprints(runner: Runner, day: date) -> dict[str, str]:
    return {name: runner.recipe(day, name).fingerprint for name in STAGES}


def _notices(runner: Runner, day: date) -> list[str]:
    window = previous_days(day, runner.settings.history.days, runner.settings.market)
    source = runner.supply.source
    return [
        *(
            f"{own} is left out of the history. {runner.left_out[own]}"
            for own in window
            if own in runner.left_out
        ),
        *(f"A file was passed over. {cause}" for cause in (source.damaged[:3] if source else [])),
    ]


def _from_tables(runner: Runner, day: date, tables: DayTables) -> Summary:
    clean, signature = tables["clean"].notes, tables["signature"].notes
    simulated = tables["clean"].provenance.origin.simulated
    outliers, history = tables["huber"].notes["outliers"], runner.history(day, STAGES["spot"])
    warnings = [text for name in STAGES for text in tables[name].notes.get("warnings", [])]
    if simulated and not any("SIMULATED" in text for text in warnings):
        warnings.insert(0, _SIMULATED)
    return {
        "ticker": runner.ticker,
        "day": str(day),
        "simulated": simulated,
        **{key: clean[key] for key in ("trades", "open", "close")},
        **signature["headline"],
        "outlier_share": sum(outliers.values()) / clean["trades"],
        "outliers": outliers,
        "classical": {row.pop("price"): row for row in tables["classical"].frame.to_dicts()},
        "noise": tables["noise"].frame.row(0, named=True),
        "spot_lag": tables["spot"].notes["lag"],
        "spot_offset": tables["spot"].notes["offset"],
        "history_days": len(history),
        "history": [str(own) for own in history],
        "dropped": clean["dropped"],
        "warnings": warnings,
        "notices": [],
        "settings": {
            name: value
            for own in STAGES
            for name, value in runner.recipe(day, own).settings.items()
        },
        "fingerprints": _fingerprints(runner, day),
        "format": FORMAT,
        "version": __version__,
    }

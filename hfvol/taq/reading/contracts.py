"""Several contracts under one symbol. Each is an instrument, and a day measures only one."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from hfvol.remarks import Remark
from hfvol.settings import Market
from hfvol.tables.files.table import simplified
from hfvol.tables.values.cells import as_text
from hfvol.taq.calendar import is_us_stock_market
from hfvol.taq.raw_rows import Piece, RawRows

_HEADINGS = {
    "contract", "contractid", "contractcode", "contractname", "contractsymbol", "contractmonth",
    "mappedcontractid", "rawsymbol", "localsymbol", "conid", "expiry", "expirydate", "expirymonth",
    "expiration", "expirationdate", "expdate", "exdate", "maturity", "maturitydate",
    "maturitymonthyear", "delivery", "deliverydate", "deliverymonth", "strike", "strikeprice",
    "putcall", "callput", "cpflag", "optiontype", "right", "lasttradedateorcontractmonth",
}  # fmt: skip
_NUMBERINGS = {"instrumentid", "securityid"}
_CONTINUOUS = r"(?i)\.([cnv]\.\d+|FUT|OPT)$"  # Databento's symbols for several contracts
_ROLE = "contract "
_NEGLIGIBLE = 0.01  # of the day's trading


def contract_places(
    headings: list[str], places: dict[str, int], cells: pl.DataFrame, market: Market
) -> dict[str, int]:
    """The columns that tell contracts apart, each under a role of its own.

    Stock exchanges give a share a new number each day, so there a number is no contract.
    """
    symbols = as_text(cells[str(places["symbol"])].unique()) if "symbol" in places else None
    is_continuous = symbols is not None and symbols.str.contains(_CONTINUOUS).any()
    has_shares = is_us_stock_market(market) and market.opens > 0 and not is_continuous
    wanted = _HEADINGS if has_shares else _HEADINGS | _NUMBERINGS
    return {
        f"{_ROLE}{heading}": place
        for place, heading in enumerate(headings)
        if simplified(heading) in wanted and place not in places.values()
    }


def contract_names(cells: Mapping[str, pl.Series]) -> pl.Series | None:
    """Such as "expiry=202412" for each row; None if no column tells contracts apart."""
    parts = {
        role: f"{role.removeprefix(_ROLE)}=" + as_text(column).str.strip_suffix(".0").fill_null("")
        for role, column in cells.items()
        if role.startswith(_ROLE)
    }
    joined = pl.concat_str(pl.all(), separator=" ").cast(pl.Categorical)
    return pl.DataFrame(parts).select(joined).to_series() if parts else None


def trading_by_contract(rows: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """The `keys`, the contract, its rows and its volume. Without sizes, each row counts as 1."""
    volume = pl.col("size").sum() if "size" in rows.columns else pl.len()
    return rows.group_by(*keys, "contract").agg(rows=pl.len(), volume=volume.cast(pl.Float64))


def one_contract(
    raw: RawRows, files: Iterable[Mapping[str, tuple[int, float]]], wanted: str = ""
) -> RawRows:
    """The rows of the `wanted` contract if it is there, and else of the most traded.

    `files` give each contract's rows and volume. The other contracts' rows count as unselected.
    """
    counts, volumes = Counter[str](), defaultdict[str, float](float)
    for name, (rows, volume) in sorted(item for file in files for item in file.items()):
        counts[name] += rows
        volumes[name] += volume or rows
    if not counts:
        return raw
    chosen = wanted if wanted in counts else max(volumes, key=volumes.__getitem__)
    share = volumes[chosen] / sum(volumes.values())
    text = (
        f"The day has {len(counts):,} contracts under this symbol. Only the most traded is "
        f"measured: {chosen}, with {share:.0%} of the trading. input.select can pick another."
    )
    remark = Remark("several_contracts", text, is_routine=share > 1 - _NEGLIGIBLE)

    def load(piece: Piece) -> pl.DataFrame:
        if "contract" not in (rows := piece()).columns:
            return rows
        return rows.filter(pl.col("contract") == chosen).drop("contract")

    return replace(
        raw,
        pieces=lambda: [partial(load, piece) for piece in raw.pieces()],
        unselected=raw.unselected + counts.total() - counts[chosen],
        remarks=raw.remarks + (remark,) * (len(counts) > 1),
        contract=chosen,
    )

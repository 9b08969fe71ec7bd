"""Check one series and its options, and forecast from it."""

from dataclasses import replace
from typing import Any

import numpy as np

from hfvol.analysis.forecasting import checks
from hfvol.analysis.forecasting.arguments import Dated, dated, named_series
from hfvol.analysis.forecasting.result import MODELS, Forecast, Request
from hfvol.errors import HfvolError, UsageError
from hfvol.filters.inputs import require_one_of, require_positive, require_whole
from hfvol.runtime.arrays import Booleans, Floats
from hfvol.volatility import har

UNITS = ("variance", "percent-squared", "volatility")
_NEEDS = {"harq": "quarticity", "shar": "negative", "har_cj": "continuous"}
_LARGEST_USUAL_NIGHT = 0.05  # the median size of the overnight log returns


def forecast_series(
    variances: Any,
    *,
    model: str,
    horizon: int,
    window: int | None,
    level: float,
    quarticity: Any = None,
    negative: Any = None,
    units: str | None = None,
    days_per_year: float = 252,
    continuous: Any = None,
    regressors: Any = None,
    overnight: Any = None,
) -> Forecast:
    """The arguments are those of `hfvol.forecast`."""
    require_one_of(model, "model", MODELS)
    require_one_of(units or "variance", "units", UNITS)
    require_whole(horizon, "horizon", least=1)
    require_whole(window or 20, "window", least=20)
    require_positive(days_per_year, "days_per_year")
    if not 0.01 <= level <= 0.999:
        raise UsageError(f"level must lie between 0.01 and 0.999, not {level!r}.")
    given = dated(variances, "variances")
    checks.require_variances(given.values)
    used = given.values > 0

    def as_variances(values: Floats) -> Floats:
        return (values / 100) ** 2 / days_per_year if units == "volatility" else values

    columns = {"quarticity": quarticity, "negative": negative, "continuous": continuous}
    parts = {
        name: _part(given, column, name, used)
        for name, column in columns.items()
        if column is not None
    }
    if model in _NEEDS and _NEEDS[model] not in parts:
        raise UsageError(f"The model {model} needs `{_NEEDS[model]}`.")
    parts |= {name: as_variances(part) for name, part in parts.items() if name != "quarticity"}
    series = har.Series(
        as_variances(given.values[used]),
        parts.get("quarticity"),
        parts.get("negative"),
        parts.get("continuous"),
        _regressors(given, regressors, used),
    )
    unit = 1e4 if units == "percent-squared" else 1.0  # a log return's square, in these units
    request = Request(
        model, horizon, window or 2**40, level, days_per_year / unit if units else None
    )
    if overnight is not None:
        request = replace(request, overnight=_nights(given, overnight, units)[used], unit=unit)
    is_daily = given.days is None or checks.is_annualised_rightly(
        given.days.filter(used), days_per_year
    )
    warnings = _questions(given, used, units if is_daily else None, days_per_year)
    if not is_daily and units != "volatility":
        request = replace(request, annual=None)
    return Forecast(series, used, given.days, request, warnings)


def _part(given: Dated, column: Any, name: str, used: Booleans) -> Floats:
    values = given.beside(column, name)[used]
    if not (values >= 0).all():
        raise UsageError(f"{name} needs a value of at least 0 for each day with a variance.")
    share = float(np.median(values / given.values[used])) if len(values) else 1.0
    if name != "quarticity" and not 0.05 < share < 1.5:
        raise UsageError(
            f"{name} is {share:.3g} times the variances on a typical day. It is a part of them, "
            "and must be in the same units."
        )
    return values


def _regressors(given: Dated, regressors: Any, used: Booleans) -> dict[str, Floats]:
    named = {} if regressors is None else named_series(regressors, "regressor")
    found = {}
    for name, series in named.items():
        values = given.beside(series, name, carry_forward=True)[used]
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise HfvolError(f"The regressor {name} does not vary on the days of the variances.")
        found[name] = values
    return found


def _nights(given: Dated, overnight: Any, units: str | None) -> Floats:
    if not units:
        raise UsageError("Overnight returns can be added only to variances whose units are given.")
    returns = given.beside(overnight, "overnight")
    known = returns[~np.isnan(returns)]
    if len(known) and (typical := np.median(np.abs(known))) > _LARGEST_USUAL_NIGHT:
        raise HfvolError(
            f"A typical overnight return is {typical:.3g}. They must be log returns, such as 0.01 "
            "for 1%, and not percents or prices."
        )
    if len(known) > 20 and known.min() >= 0 and np.count_nonzero(known) > len(known) / 2:
        raise HfvolError("No overnight return is negative. They must be log returns, not squares.")
    return returns


def _questions(given: Dated, used: Booleans, units: str | None, days_per_year: float) -> list[str]:
    warnings = []
    if unused := int((~used).sum()):
        warnings.append(f"{unused:,} days are missing, zero or negative, and are passed over.")
    if not used.any():
        return warnings
    if trailing := int(used[::-1].argmax()):
        warnings.append(
            f"The last {trailing:,} rows have no value. The forecast starts before them."
        )
    if given.days is not None:
        warnings += checks.spacing_warnings(given.days.filter(used), days_per_year)
    if units:
        typical = float(np.median(given.values[used]))
        warnings += checks.unit_warnings(typical, units, days_per_year)
    return warnings

"""The settings' types and limits, and how they are loaded. Defaults are in configs/default.toml."""

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta

from hfvol.errors import UsageError
from hfvol.runtime.clock import zone_and_hours
from hfvol.runtime.exchanges import exchange_called, exchange_codes

Positive = Annotated[float, Meta(ge=1e-9, le=1e9)]
HalfLife = Annotated[float, Meta(ge=0.1, le=1000)]
Lag = Annotated[float, Meta(ge=0.001, le=86_400)]
Seconds = Annotated[float, Meta(gt=0, le=3600)]
Days = Annotated[int, Meta(ge=0, le=250)]
TimeOfDay = Annotated[str, Meta(pattern=r"^(([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?|24:00(:00)?)$")]
_SPECIAL_HOURS = r"^\d{4}-\d\d-\d\d=[0-2]?\d:[0-5]\d-[0-2]?\d:[0-5]\d$"
Method = Literal["exact", "stratified"]
Auto = Literal["auto"]
LATE_OPEN_SECONDS = 900  # an opening auction that comes later than this starts a shorter day
# These values are left out of what is stored, which keeps the fingerprints of earlier releases.
UNSTATED = {"input.price": "trades", "input.quote_rows": "auto", "market.special_hours": []}
# These decide which rows a file gives. The rows' digest stands for them in a fingerprint.
_READING = (
    "columns", "input.select", "input.date_format", "input.decimal_mark", "input.encoding",
    "input.bad_rows", "input.bar_stamp",
)  # fmt: skip
_DAYS_PER_YEAR = {"24/7": 365, "all": 365, "24/5": 260}  # by market.exchange or market.calendar
SPOT_LAGS = (1, 2, 5, 10, 20, 30, 60, 120, 300)  # in seconds; spot.lag="auto" is one of them


class Section(msgspec.Struct, frozen=True, cache_hash=True):
    """Settings are the key of many caches, which every day asks."""


class Input(Section, frozen=True):
    data: str
    quotes: str
    price: Literal["trades", "midpoint"]
    quote_rows: Literal["auto", "venue", "best", "change", "trade"]
    bar_stamp: Literal["auto", "start", "end"]
    bad_rows: Literal["error", "skip"]
    date_format: str
    decimal_mark: Literal["auto", "point", "comma"]
    encoding: str
    select: tuple[Annotated[str, Meta(pattern="^[^=]+=")], ...]
    max_trades: Annotated[int, Meta(ge=1, le=2_000_000_000)]
    max_quotes: Annotated[int, Meta(ge=1, le=2_000_000_000)]

    def __post_init__(self) -> None:
        try:
            codecs.getincrementaldecoder(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"input.encoding must be one such as gbk, not {self.encoding!r}"
            ) from None


class Columns(Section, frozen=True):
    time: str
    date: str
    price: str
    size: str
    symbol: str
    exchange: str
    condition: str
    correction: str
    sequence: str
    event: str
    bid: str
    ask: str
    time_unit: Literal["auto", "s", "ms", "us", "ns", "hhmmss", "yyyymmddhhmmss"]
    zone: str
    epoch: Literal["utc", "local"]

    def __post_init__(self) -> None:
        if not zone_and_hours(self.zone or "UTC"):
            raise ValueError(
                "columns.zone must be a zone such as Europe/London, or a clock such as "
                f"America/New_York+7, not {self.zone!r}"
            )


class Market(Section, frozen=True):
    exchange: str
    calendar: str
    zone: str
    open: TimeOfDay
    close: TimeOfDay
    lunch_break: Annotated[str, Meta(pattern=r"^(\d\d?:[0-5]\d-\d\d?:[0-5]\d)?$")]
    half_day_close: TimeOfDay
    days_per_year: Annotated[float, Meta(ge=1, le=366)]
    special_hours: tuple[Annotated[str, Meta(pattern=_SPECIAL_HOURS)], ...]

    def __post_init__(self) -> None:
        _require_zone(self.zone, "market.zone")
        if seconds_of(self.close) - self.opens < 60:
            raise ValueError(
                "market.close must be at least a minute after market.open, unless that is in the "
                "afternoon or evening of the day before"
            )
        hours = (0, 86_400) if self.exchange else (self.opens, seconds_of(self.close))
        if self.lunch and not hours[0] < self.lunch[0] < self.lunch[1] < hours[1]:
            raise ValueError("market.lunch_break must lie within the trading hours")

    @property
    def opens(self) -> int:
        """In seconds from the trading day's midnight; negative if it opens the evening before."""
        opens = seconds_of(self.open)
        return opens - 86_400 if opens >= max(43_200, seconds_of(self.close)) else opens

    @property
    def is_worldwide(self) -> bool:
        """Whether it trades round the clock on a local clock, which its vendors seldom share."""
        return seconds_of(self.close) - self.opens == 86_400 and self.zone != "UTC"

    @property
    def lunch(self) -> tuple[int, ...]:
        return tuple(map(seconds_of, self.lunch_break.split("-"))) if self.lunch_break else ()


class Clean(Section, frozen=True):
    drop_conditions: Annotated[str, Meta(pattern="^[A-Z0-9]*$")]
    opening_minutes: Annotated[float, Meta(ge=0, le=1440)]
    keep_corrections: tuple[Annotated[int, Meta(ge=0, le=999)], ...]
    check_levels: bool
    min_trades: Annotated[int, Meta(ge=10)]


class History(Section, frozen=True):
    days: Days
    opening_days: Days


class PriceFilter(Section, frozen=True):
    half_life: HalfLife
    method: Method


class Scale(Section, frozen=True):
    half_life: Positive
    multiple: Annotated[float, Meta(ge=0.01, le=1e6)]
    opening_seconds: Seconds
    opening_rule: Literal["clock", "trades"]
    fallback: Annotated[float, Meta(ge=1e-9, le=1)]


class Correction(Section, frozen=True):
    method: Literal["pooled", "per_trade"]
    simulated_trades: Annotated[int, Meta(ge=1000, le=1_000_000_000)]
    pooled_paths: Annotated[int, Meta(ge=2, le=10_000)] | Auto
    paths: Annotated[int, Meta(ge=3, le=10_000)]
    level_lag: Lag
    seed: Annotated[int, Meta(ge=0)]


class Signature(Section, frozen=True):
    lags: Annotated[tuple[Lag, ...], Meta(min_length=1, max_length=100)]
    noise_correction: bool


class Headline(Section, frozen=True):
    lag: Lag | Auto


class Jumps(Section, frozen=True):
    level: Annotated[float, Meta(ge=1e-9, le=0.5)]


class Spot(Section, frozen=True):
    lag: Lag | Auto
    level: Literal["headline", "own"]
    weights: Literal["hyperbolic", "hexp"]
    offset: Positive | Auto
    hexp_half_lives: Annotated[tuple[Positive, ...], Meta(min_length=1, max_length=20)]
    hexp_shares: tuple[Annotated[float, Meta(ge=0, le=1)], ...]
    opening_seconds: Annotated[float, Meta(ge=0, le=3600)]
    shape: Literal["shrunk", "fitted"]

    def __post_init__(self) -> None:
        shares = self.hexp_shares
        if len(shares) != len(self.hexp_half_lives) or abs(sum(shares) - 1) >= 1e-6:
            raise ValueError("spot.hexp_shares must sum to 1, with one for each half-life")


class Direction(Section, frozen=True):
    half_life: Positive


class Classical(Section, frozen=True):
    prices: Annotated[tuple[Literal["trades", "huber"], ...], Meta(min_length=1, max_length=2)]
    kernel: Literal["non_flat_top", "flat_top"]
    bandwidth: Annotated[int, Meta(ge=1, le=1_000_000)] | Auto
    two_scale_trades: Annotated[int, Meta(ge=2)]
    preaveraging: Annotated[float, Meta(ge=0.05, le=10)]


class Liquidity(Section, frozen=True):
    lag: Annotated[float, Meta(ge=-86_400, le=86_400)]
    horizon: Lag


class Covariance(Section, frozen=True):
    method: Literal["robust", "rv5"]
    shrink: bool


class Output(Section, frozen=True):
    keep: Literal["all", "daily"]


class Wrds(Section, frozen=True):
    host: Annotated[str, Meta(min_length=1)]
    port: Annotated[int, Meta(ge=1, le=65_535)]
    database: str
    user: str
    sslmode: Literal["disable", "prefer", "require", "verify-ca", "verify-full"]


class Settings(Section, frozen=True):
    input: Input
    columns: Columns
    market: Market
    clean: Clean
    history: History
    median: PriceFilter
    scale: Scale
    huber: PriceFilter
    correction: Correction
    signature: Signature
    headline: Headline
    jumps: Jumps
    spot: Spot
    direction: Direction
    classical: Classical
    liquidity: Liquidity
    covariance: Covariance
    output: Output
    wrds: Wrds


def seconds_of(time_of_day: str) -> int:
    return sum(
        int(part) * unit for part, unit in zip(time_of_day.split(":"), (3600, 60, 1), strict=False)
    )


def _require_zone(zone: str, name: str) -> None:
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name} must be a zone such as Europe/London, not {zone!r}") from None


def presets_folder() -> Path:
    """An installed package carries `configs/` inside; a checkout has it beside the package."""
    package = Path(__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def load_settings(
    config: str | os.PathLike[str] | None = None, changes: Mapping[str, Any] | None = None
) -> Settings:
    """The defaults, then a preset or file, then `changes` such as {"huber.half_life": 6}."""
    return _loaded(config, changes) if config or changes else _defaults()


@cache
def _defaults() -> Settings:
    return _loaded(None, None)


def _loaded(config: str | os.PathLike[str] | None, changes: Mapping[str, Any] | None) -> Settings:
    values = _read("default")
    chosen = _read(config) if config else {}
    given = flatten(_read(str(chosen.pop("extends")))) if "extends" in chosen else {}
    given |= flatten(chosen) | dict(changes or {})
    for name, value in given.items():
        _assign(values, name, value.tolist() if hasattr(value, "tolist") else value)
    market = values["market"]
    if market["exchange"]:
        _take_exchange_zone(market)
    if "market.days_per_year" not in given:
        calendar = str(market["exchange"] or market["calendar"])
        market["days_per_year"] = _DAYS_PER_YEAR.get(calendar, market["days_per_year"])
    try:
        return msgspec.convert(values, Settings)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$.")
        name = re.sub(r"[\[`].*", "", place)
        if "." not in name:
            raise UsageError(f"{problem}.") from None
        problem = problem.replace("`", "").replace("enum value", "choice")
        raise UsageError(
            f"The setting {name} cannot be {flatten(values)[name]!r} ({problem}). "
            f"{presets_folder() / 'default.toml'} explains each setting."
        ) from None


def _take_exchange_zone(market: dict[str, Any]) -> None:
    name, defaults = str(market["exchange"]).upper(), _read("default")["market"]
    if not (exchange := exchange_called(name)):
        known = ", ".join(exchange_codes())
        raise UsageError(f"The setting market.exchange cannot be {name!r}. Use one of {known}.")
    for key in ("calendar", "zone", "open", "close", "half_day_close"):
        if market[key] not in (defaults[key], exchange.zone):
            raise UsageError(
                f"market.exchange brings its own hours. Set either it or market.{key}. For "
                "one day's hours there is market.special_hours."
            )
    market |= {"exchange": name, "zone": exchange.zone}


def flatten(sections: Mapping[str, Any]) -> dict[str, Any]:
    """{"a": {"b": 1}} as {"a.b": 1}."""
    flat: dict[str, Any] = {}
    for section, keys in sections.items():
        if isinstance(keys, Mapping):
            flat |= {f"{section}.{key}": value for key, value in keys.items()}
        else:
            flat[section] = keys
    return flat


def values_of(settings: Settings, *prefixes: str) -> dict[str, Any]:
    """The named settings and sections, or all, flat and as JSON would give them back."""
    return msgspec.json.decode(_encoded_values(settings, prefixes), type=dict)


@lru_cache(maxsize=256)  # every day asks for each stage's, several times
def _encoded_values(settings: Settings, prefixes: tuple[str, ...]) -> bytes:
    sections = {prefix.partition(".")[0] for prefix in prefixes} or set(settings.__struct_fields__)
    used = {
        name: getattr(settings, name) for name in settings.__struct_fields__ if name in sections
    }
    return msgspec.json.encode(
        {
            name: value
            for name, value in flatten(msgspec.to_builtins(used)).items()
            if not prefixes or name in prefixes or name.partition(".")[0] in prefixes
        }
    )


def changes_from_defaults(settings: Settings, *prefixes: str) -> dict[str, Any]:
    """Those of `values_of` that differ from the defaults."""
    defaults, values = values_of(_defaults(), *prefixes), values_of(settings, *prefixes)
    return {name: value for name, value in values.items() if value != defaults[name]}


def reading_settings(settings: Settings) -> dict[str, Any]:
    """How the raw files are read, as far as that is not the default."""
    return changes_from_defaults(settings, *_READING)


def with_values(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """With stored values, as `values_of` gives them. Names that are no settings are passed over."""
    sections = msgspec.to_builtins(settings)
    for name, value in values.items():
        section, _, key = name.partition(".")
        if key in sections.get(section, {}):
            sections[section][key] = value
    return msgspec.convert(sections, Settings)


def as_typed(value: Any) -> str:
    """As it would follow `--set NAME=`."""
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def as_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Stored values under the names that a user can set."""
    values = UNSTATED | dict(stored)
    if "lags" in values:  # all that were in use, which as the signature's give the same again
        values["signature.lags"] = values.pop("lags")
    return values


def agrees_with(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """Whether results were made with these settings. One that came later does not count."""
    return all(stored.get(name, value) == value for name, value in wanted.items())


def _read(config: str | os.PathLike[str]) -> dict[str, Any]:
    presets = {path.stem: path for path in presets_folder().glob("*.toml")}
    path = presets.get(str(config), Path(config).expanduser())
    if not path.is_file():
        names = ", ".join(sorted(presets))
        raise UsageError(f"The config {config} is neither a file nor a preset ({names}).")
    if path.suffix.lower() == ".json":
        return _read_summary(path)
    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return tomllib.loads(raw.decode(encoding, errors="replace"))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}.") from None


def _read_summary(path: Path) -> dict[str, Any]:
    """The settings that made a day. Those that this release no longer has are passed over."""
    try:
        summary = msgspec.json.decode(path.read_bytes())
        values = as_settings(summary["settings"] | summary.get("reading", {}))
        values.setdefault("spot.shape", "fitted")  # the only one up to 0.4.0
    except (msgspec.DecodeError, KeyError, TypeError):
        raise UsageError(f"{path} is not a day's summary.json. A config is that or TOML.") from None
    return {name: value for name, value in values.items() if name in values_of(_defaults())}


def _assign(values: dict[str, Any], name: str, value: Any) -> None:
    section, _, key = name.partition(".")
    if key not in values.get(section, {}):
        close = difflib.get_close_matches(name, flatten(values), n=1)
        hint = f"Did you mean {close[0]}?" if close else "Settings are named section.key."
        raise UsageError(f"There is no setting {name!r}. {hint}")
    field = Settings.__annotations__[section].__annotations__[key]
    if isinstance(value, str) and str not in (field, *get_args(field)):
        value = _parse(value, as_list=isinstance(values[section][key], list | tuple))
    values[section][key] = value


def _parse(text: str, *, as_list: bool) -> Any:
    """What a value typed after `--set` means."""
    if as_list:
        return [
            _parse(item.strip(), as_list=False)
            for item in text.strip("[] ").split(",")
            if item.strip()
        ]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def return_lags(settings: Settings) -> list[float]:
    """Every lag that the signature, the headline or the spot volatility may use, in order."""
    headline = SPOT_LAGS if settings.headline.lag == "auto" else [settings.headline.lag]
    spot = [] if settings.spot.lag == "auto" else [settings.spot.lag]
    return sorted({float(lag) for lag in (*settings.signature.lags, *headline, *spot)})

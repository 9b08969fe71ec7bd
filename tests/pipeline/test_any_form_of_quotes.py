"""One market in any layout gives its true spreads, or a message that names the cause."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from matplotlib.text import Text

import hfvol
from hfvol.tables.files import text
from hfvol.taq.believed_quotes import without_stubs

from quoted_market import (
    AMONG_THE_TRADES,
    ASK,
    BESIDE_THE_TRADES,
    BID,
    IS_TRADE,
    LAYOUTS,
    NUMBER,
    ON_THE_TRADES,
    PLAIN,
    PRICE,
    SECOND,
    TIME,
    Market,
    changes,
    later_by,
    market,
    venues,
    whole,
    write_market,
)
from support import DAY, TINY, session

MARKET = market(0)
EXACT = ("effective_spread", "order_imbalance", "outside_quotes")
ROUTINE = {"simulated", "thin_day", "thin_day_with_quotes", "imprecise", "trend"}
ROUTINE |= {"no_opening_auction", "no_closing_auction", "no_end_line"}


def liquidity(trades, quotes, out=None, **changed):
    settings = {name.replace("__", "."): value for name, value in changed.items()}
    return hfvol.run(
        DAY, "SIM", data=trades, quotes=quotes, only="liquidity", out=out, settings=settings
    )


def beside(quotes, trades=MARKET.trades, **changed):
    return liquidity(trades.select("time", "price", "size"), quotes, **changed)


def doubts(day):
    kinds = day.summary["kinds"]
    return {kinds[text]: text for text in day.warnings if kinds[text] not in ROUTINE}


def assert_true(day, truth, names=None, **tolerance):
    expected = {name: truth[name] for name in names or truth}
    assert {name: day.summary[name] for name in expected} == pytest.approx(expected, **tolerance)


def assert_all_rows_counted(day, path):
    rows = len(Path(path).read_text().splitlines()) - 1
    assert day.summary["quotes"] + sum(day.summary["quotes_dropped"].values()) == rows


@pytest.mark.parametrize("clock", ["fine", "whole seconds"])
@pytest.mark.parametrize(("seed", "layout"), list(enumerate(LAYOUTS)))
@pytest.mark.quick_one_in(5)
def test_every_layout_gives_the_truth(seed, layout, clock):
    # Two files in whole seconds cannot show the order within a second, so there it is not needed.
    is_order_lost = clock != "fine" and layout in BESIDE_THE_TRADES
    true = market(seed, reaction=SECOND) if is_order_lost else market(seed)
    trades, quotes = write_market(true if clock == "fine" else true.in_whole_seconds(), layout)
    day, truth = liquidity(trades, quotes), true.truth()
    assert (day.summary["quote_rows"], doubts(day)) == (LAYOUTS[layout][0], {})
    assert ("order_guessed" in day.summary["kinds"].values()) == is_order_lost
    assert_all_rows_counted(day, quotes)
    assert_true(day, truth, EXACT, abs=1e-9)
    if layout in ON_THE_TRADES:  # the quotes between the trades are not in the file
        assert_true(day, truth, ["quoted_spread", "price_impact"], rel=0.15)
        assert "quotes_only_at_trades" in day.summary["kinds"].values()
    else:
        assert_true(day, truth, rel=1e-9 if clock == "fine" else 0.02, abs=1e-9)


def test_lobster_gives_the_truth():
    name = f"SIM_{DAY}_34200000_57600000_{{}}_1.csv"
    seconds = pl.format("{}.{}", *divmod_of(TIME.dt.time().to_physical()))
    MARKET.events.select(
        seconds, 1 + 3 * IS_TRADE.alias("event"), NUMBER.alias("order"),
        size=pl.col("size").fill_null(1), price=whole(PRICE.fill_null(BID), 1e4), side=1,
    ).write_csv(name.format("message"), include_header=False)  # fmt: skip
    book = MARKET.events.select(whole(ASK, 1e4), "ask_size", whole(BID, 1e4), "bid_size")
    book.write_csv(name.format("orderbook"), include_header=False)
    assert_true(liquidity(name.format("message"), name.format("orderbook")), MARKET.truth())


def divmod_of(nanoseconds):
    return nanoseconds // SECOND, (nanoseconds % SECOND).cast(pl.String).str.zfill(9)


@pytest.mark.parametrize("layout", ["Bloomberg", "mbp-1", "on a row", "zero is unchanged"])
@pytest.mark.quick_one_in(4)
def test_neither_importing_nor_reading_in_blocks_loses_what_the_rows_say(cli, monkeypatch, layout):
    rows = MARKET if layout in BESIDE_THE_TRADES else MARKET.in_whole_seconds()
    trades, quotes = write_market(rows, layout)
    at_once = liquidity(trades, quotes).summary
    monkeypatch.setattr(text, "BLOCK_BYTES", 9000)
    cli("import", *{trades, quotes}, "--tickers", "SIM", "--data", "split")
    for day in (liquidity(trades, quotes), liquidity("split", "split")):
        for key in ("quote_rows", "quotes", "quotes_dropped", "price_impact", *EXACT):
            assert day.summary[key] == at_once[key], key


def test_the_order_in_one_file_holds_when_cleaning_drops_some_of_its_trades():
    trades = MARKET.in_whole_seconds().trades.with_columns(corr=0)
    cancelled = trades.gather_every(3).with_columns(PRICE + 1, corr=8)
    rows = pl.concat([trades, cancelled]).sort("time", maintain_order=True).drop("is_trade")
    assert_true(liquidity(rows, rows), MARKET.truth(), EXACT, abs=1e-9)


def test_one_file_pasted_below_another_shows_no_order():
    true = market(1, reaction=SECOND)
    events = true.events.with_columns(pl.when(IS_TRADE).then(TIME).otherwise(TIME.shift()))
    tied = Market(events.with_columns(TIME.fill_null(true.events["time"][0])))
    _, path = write_market(Market(pl.concat([tied.quotes, tied.trades])), "LSEG")
    day = liquidity(path, path)
    assert_true(day, true.truth(), EXACT, abs=1e-9)
    assert_all_rows_counted(day, path)


def test_a_snapshot_with_the_quote_after_its_trade_is_no_quote_that_the_trade_met():
    after = MARKET.events.with_columns(BID.shift(-1), ASK.shift(-1)).filter(IS_TRADE)
    rows = pl.concat([MARKET.quotes.head(1), after]).select("time", "price", "size", "bid", "ask")
    day = liquidity(rows, rows)
    assert day.summary["quote_rows"] == "best"
    assert_true(day, MARKET.truth(), EXACT)


def test_a_file_of_trades_alone_is_not_taken_for_quotes(cli):
    write_market(Market(MARKET.trades), "LSEG")[0].unlink()
    assert "quotes" not in cli("list", "--data", ".", "--json").out.replace("quotes_", "")
    _, path = write_market(MARKET, "LSEG")
    listed = pl.read_json(cli("list", "--data", path, "--json").out.encode())
    assert dict(listed.select("kind", "rows").rows()) == {
        "trades": len(MARKET.trades),
        "quotes": len(changes(MARKET.events)) - len(MARKET.trades),
    }


def test_an_empty_side_among_whole_quotes_is_withdrawn():
    gaps = MARKET.quotes.gather_every(8).with_columns(later_by(microseconds=1), bid=None)
    back = MARKET.quotes.gather_every(8).with_columns(later_by(microseconds=2))
    day = beside(
        pl.concat([MARKET.quotes, gaps, back], how="vertical_relaxed").sort("time").select(**PLAIN)
    )
    assert (day.summary["quote_rows"], doubts(day)) == ("best", {})
    assert day.summary["quotes_without_spread"]["one_sided"] == len(gaps)


def test_rows_that_do_not_show_what_they_are_name_the_setting():
    feed = changes(MARKET.quotes)
    mixed = pl.concat([feed.head(300), MARKET.quotes.filter(feed["time"][299] < TIME)])
    assert "input.quote_rows=change" in doubts(beside(mixed.select(**PLAIN)))["unclear_quote_rows"]
    day = beside(mixed.select(**PLAIN), input__quote_rows="change")
    assert_true(day, MARKET.truth())
    assert doubts(day) == {}
    assert "columns.price" in beside(mixed.select(**PLAIN), input__quote_rows="trade").warnings[-1]


def test_taqs_blank_sides_are_withdrawn_whatever_the_rows_look_like():
    rows = changes(MARKET.quotes).select(**PLAIN, qu_cond=pl.lit("R"))
    assert beside(rows).summary["quote_rows"] == "best"


def test_what_was_set_for_an_import_holds_for_its_files(cli):
    MARKET.quotes.select(**PLAIN).write_csv("quotes.csv")
    call = ["quotes.csv", "--tickers", "SIM", "--data", "split"]
    cli("import", *call, "--set", "input.quote_rows=change")
    assert beside("split").summary["quote_rows"] == "change"


def test_the_condition_on_a_trades_row_withdraws_no_quote():
    _, path = write_market(MARKET, "plain with a type")
    mode = pl.when(pl.col("type") == "trade").then(4).otherwise(12)
    rows = pl.read_csv(path).with_columns(mode=mode)
    assert_true(liquidity(rows, rows), MARKET.truth())


def test_the_place_of_the_trades_price_means_nothing_in_the_quotes():
    MARKET.trades.select("time", "price", "size").write_csv("t.csv", include_header=False)
    MARKET.quotes.select("time", "bid", "ask").write_csv("q.csv", include_header=False)
    places = {"columns__time": "1", "columns__price": "2", "columns__bid": "2", "columns__ask": "3"}
    day = liquidity("t.csv", "q.csv", columns__size="3", **places)
    assert day.summary["quote_rows"] == "best"
    assert_true(day, MARKET.truth(), EXACT, abs=1e-9)


def cure_in(warning, setting):
    return {setting.replace(".", "__"): re.search(rf"{setting}=([^ ']*\w)", warning)[1]}


def test_best_quotes_with_the_venue_that_set_them_are_cured_as_the_warning_says():
    quotes = MARKET.quotes.select(**PLAIN, exchange=NUMBER // 100)
    cure = cure_in(doubts(beside(quotes))["crossed_quotes"], "input.quote_rows")
    assert_true(beside(quotes, **cure), MARKET.truth())


@pytest.mark.parametrize("heading", ["EX", "MMID"])
@pytest.mark.parametrize("stale", ["K", "N"])
def test_a_stale_venue_is_named_with_a_cure_that_works(heading, stale):
    stopped = MARKET.quotes.head(100)
    names = {stale: stopped, "NK".replace(stale, ""): MARKET.quotes}
    rows = pl.concat(part.with_columns(pl.lit(name).alias(heading)) for name, part in names.items())
    rows = rows.sort("time").select(*PLAIN, heading, **({} if heading == "EX" else {"EX": 1}))
    day = beside(rows)
    [warning] = doubts(day).values()
    stood = day.quotes.select(TIME.diff().shift(-1).filter(BID > ASK).sum()).item().total_seconds()
    share = float(re.search(r"crossed for (\d+)%", warning)[1])
    assert share == pytest.approx(100 * stood / session().seconds, abs=2)
    assert re.search(rf"venue (1/)?{stale}\.", warning)
    assert_true(beside(rows, **cure_in(warning, "input.select")), MARKET.truth())


def test_more_market_makers_than_a_byte_can_number_each_keep_their_quote():
    others = MARKET.quotes.head(1).select(**PLAIN).with_columns(bid=40.0, ask=60.0)
    others = others.join(
        pl.DataFrame({"MMID": [f"M{number}" for number in range(600)]}), how="cross"
    )
    late = others.with_columns(later_by(seconds=1))
    rows = pl.concat([MARKET.quotes.select(**PLAIN, MMID=pl.lit("BEST")), late]).sort("time")
    assert_true(beside(rows), MARKET.truth())


def test_a_rule_selects_quotes_too_unless_it_can_only_be_meant_for_trades():
    trades = MARKET.trades.with_columns(venue=pl.lit("K"), kind=1)
    quotes = venues(MARKET.quotes).select(*PLAIN, "venue")

    def spread(rule, quotes=quotes):
        day = liquidity(trades.select("time", "price", "venue", "kind"), quotes, input__select=rule)
        return day.summary["quoted_spread"], "rule_of_trades" in day.summary["kinds"].values()

    best = pytest.approx(MARKET.truth()["quoted_spread"])
    assert spread("venue=K")[0] > 25 and spread("venue=K") == spread("quotes.venue!=N")
    assert (spread("trades.venue=K"), spread("kind=1")) == ((best, False), (best, True))
    set_by = changes(MARKET.quotes).select(**PLAIN, venue=pl.lit("N"))
    day = beside(set_by, input__quote_rows="change", input__select="trades.size!=0")
    assert day.summary["quoted_spread"] == best
    for layout in AMONG_THE_TRADES.keys() & {"Bloomberg", "mbp-1"}:
        rule = "type=TRADE" if layout == "Bloomberg" else "action=T"
        assert_true(liquidity(*write_market(MARKET, layout), input__select=rule), MARKET.truth())


def test_a_cancelled_quote_of_daily_taq_does_not_count():
    trades, path = write_market(MARKET, "Daily TAQ")
    rows = pl.read_csv(path, infer_schema=False).with_row_index()
    is_wrong = (pl.col("Exchange") == "K") & (pl.col("index") % 5 == 0)
    rows.with_columns(
        Offer_Price=pl.when(is_wrong).then(pl.lit("1")).otherwise("Offer_Price"),
        Bid_Price=pl.when(is_wrong).then(pl.lit("0.9")).otherwise("Bid_Price"),
        Quote_Cancel_Correction=pl.when(is_wrong).then(pl.lit("B")).otherwise(pl.lit("A")),
    ).drop("index").write_csv(path)
    day = liquidity(trades, path)
    assert_true(day, MARKET.truth())
    assert day.summary["quotes_blanked"]["condition"] == len(rows.filter(is_wrong))


@pytest.mark.parametrize("late", [0.12, 0.7, -0.4, 2.35, -17, 3600, -7200.5])
@pytest.mark.quick_one_in(3)
def test_another_clock_is_named_with_the_lag_that_gives_the_truth(late):

    quotes = MARKET.quotes.select(**PLAIN).with_columns(later_by(milliseconds=round(-1000 * late)))
    cure = cure_in(doubts(beside(quotes))["other_clock"], "liquidity.lag")
    assert float(cure["liquidity__lag"]) == pytest.approx(late, abs=0.04)
    day = beside(quotes, **cure)
    assert "other_clock" not in doubts(day)
    if abs(late) < 60:  # else the shifted quotes leave the trading hours
        assert_true(day, MARKET.truth(), EXACT, abs=1e-9)
        assert_true(day, MARKET.truth(), ["price_impact"], rel=0.01)


def test_a_wrong_lag_is_put_right_and_whole_seconds_get_a_whole_one():
    quotes = MARKET.quotes.select(**PLAIN)
    assert "liquidity.lag=0." in doubts(beside(quotes, liquidity__lag=-1.5))["other_clock"]
    coarse = market(2, reaction=SECOND).in_whole_seconds()
    late = coarse.trades.with_columns(later_by(seconds=7))
    warning = doubts(beside(coarse.quotes.select(**PLAIN), late))["other_clock"]
    assert re.search(r"lag=\d\.$", warning)
    day = beside(coarse.quotes.select(**PLAIN), late, **cure_in(warning, "liquidity.lag"))
    assert_true(day, coarse.truth(), EXACT, abs=1e-9)


@pytest.mark.parametrize("horizon", [1, 60, 1800])
def test_the_horizon_is_that_of_the_later_midpoint(horizon):
    day = beside(MARKET.quotes.select(**PLAIN), liquidity__horizon=horizon)
    assert_true(day, MARKET.truth(horizon))


@pytest.mark.parametrize(
    "stub",
    [
        *({"ask": 199_999.99}, {"bid": 0.01}, {"ask": ASK * 1.04}, {"bid": 0.01, "ask": 99.99}),
        *({"bid": BID * factor, "ask": ASK * factor} for factor in (10, 0.97)),
    ],
)
def test_stubs_are_counted_and_spoil_neither_spreads_nor_midpoints(stub):
    quotes = MARKET.quotes.select(**PLAIN)
    stubs = quotes[5::100].with_columns(later_by(milliseconds=20), **stub)
    back = quotes[5::100].with_columns(later_by(milliseconds=30))
    spoiled = pl.concat([quotes, stubs, back]).sort("time")
    day = beside(spoiled)
    assert_true(day, MARKET.truth(), rel=1e-4, abs=1e-9)
    assert day.summary["quotes_blanked"]["stub"] == len(stubs)
    assert day.summary["quotes_without_spread"] == {"locked": 0, "crossed": 0, "one_sided": 0}
    assert f"{len(stubs)} with a stub" in day._repr_html_()
    sound = beside(quotes).summary["midpoint_volatility"]
    assert day.summary["midpoint_volatility"] == pytest.approx(sound, rel=0.02)
    assert alone(spoiled).volatility == pytest.approx(sound, rel=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_brief_leaps_are_stubs_while_lasting_moves_and_trends_are_believed(seed):
    rng, count = np.random.default_rng(seed), 2000
    steps = rng.normal(0, 1e-4, count)
    steps[[3, 300, 330, count - 3]] = rng.choice([-1, 1], 4) * rng.uniform(0.02, 0.3, 4)
    steps[400:410] = [0.008] * 5 + [-0.008] * 5  # far and back, but without a leap
    middle = 50 * np.exp(steps.cumsum())
    bids, asks, is_stub = middle - 0.01, middle + 0.01, np.zeros(count, bool)
    for start in range(500, 1900, 100):
        run, factor = slice(start, start + rng.integers(1, 15)), rng.choice([0.1, 0.95, 1.03, 100])
        bids[run], asks[run], is_stub[run] = bids[run] * factor, asks[run] * factor, True
    for side in without_stubs(bids, asks):
        assert np.isnan(side).tolist() == is_stub.tolist()


@pytest.mark.parametrize("share", [0.1, 0.6, 0.95])
def test_stubs_are_found_however_many_they_are(share):
    is_stub = np.random.default_rng(0).random(500) < share
    bids, asks = without_stubs(np.full(500, 50.0), np.where(is_stub, 999.99, 50.02))
    assert np.isnan(asks).tolist() == is_stub.tolist() and not np.isnan(bids).any()


@pytest.mark.parametrize(
    ("first", "last", "kind", "minutes"),
    [
        (9, 10.5, "quotes_start_late", [60]),
        (9, 14.5, "quotes_start_late", [300]),
        (11, 12, "gap_in_quotes", [60, 90]),
        (10, 15, "gap_in_quotes", [300, 30]),
        (15, 17, "quotes_end_early", [60]),
        (11, 17, "quotes_end_early", [300]),
    ],
)
def test_quotes_that_lack_some_hours_are_named_as_the_cause(first, last, kind, minutes):
    is_lacking = (TIME.dt.time().to_physical() / SECOND / 3600).is_between(first, last)
    [(found, text)] = doubts(beside(MARKET.quotes.filter(~is_lacking).select(**PLAIN))).items()
    assert found == kind
    assert list(map(int, re.findall(r"(\d+) minutes", text))) == pytest.approx(minutes, abs=4)


def test_a_row_without_a_price_is_a_quote_only_if_it_has_one():
    trades, _ = write_market(MARKET, "plain without a type")
    rows = pl.read_csv(trades, infer_schema=False)
    rows.write_csv("from_r.csv", null_value="NA")
    rows.select("time", "price", "size", bid=None, ask=None).write_csv("no_quotes.csv")
    for path, rule in (("from_r.csv", "unselected"), ("no_quotes.csv", "price")):
        day = hfvol.run(DAY, "SIM", data=path, only="headline", out=None)
        assert day.summary["dropped"][rule] == rows["price"].null_count()


def test_quotes_that_stand_still_with_the_price_are_no_gap():
    quotes, is_calm = MARKET.quotes.select(**PLAIN), TIME.dt.hour() == 11
    standing = quotes.filter(TIME.dt.hour() < 11)["bid"][-1]
    trades = MARKET.trades.with_columns(price=pl.when(is_calm).then(standing).otherwise(PRICE))
    assert "gap_in_quotes" not in doubts(beside(quotes.filter(~is_calm), trades))


def alone(quotes, **more):
    settings = TINY | {"input.price": "midpoint"}
    return hfvol.run(DAY, "SIM", data=quotes, settings=settings, **{"out": None} | more)


@pytest.mark.parametrize("width", [0.004, 0.03])
def test_wide_quotes_at_news_and_locked_quotes_have_their_midpoints(width):
    rng, count = np.random.default_rng(0), 20_000
    seconds = np.sort(rng.uniform(0, 23_400, count))
    middle = 50 * np.exp(rng.normal(0, 3e-5, count).cumsum() + 0.02 * (seconds > 10_000))
    half = np.where(
        abs(seconds - 10_010) < 30,
        25 * width,
        rng.choice([-0.001, 0, 0.005], count, p=[0.05, 0.15, 0.8]),
    )
    times = pl.Series(session().open + (seconds * SECOND).astype(int)).cast(pl.Datetime("ns"))
    day = alone(pl.DataFrame({"time": times, "bid": middle - half, "ask": middle + half}))
    [time] = day.jumps.filter(pl.col("size") > 0.015)["time"].dt.replace_time_zone(None)
    assert abs((time - times[int(np.searchsorted(seconds, 10_000))]).total_seconds()) < 0.3
    assert day.summary["trades"] == count
    without = {"locked": (half == 0).sum(), "crossed": (half < 0).sum(), "one_sided": 0}
    assert day.summary["quotes_without_spread"] == without


@pytest.mark.slow
def test_quotes_alone_give_their_spread_and_depth_and_speak_of_quotes(cli):
    MARKET.quotes.select(**PLAIN, simulated=1).write_csv("quotes.csv")
    call = ["run", "--ticker", "SIM", "--day", DAY, "--set", "input.price=midpoint"]
    call += [f"--set={name}={value}" for name, value in TINY.items()]
    shown = cli(*call, "--data", "quotes.csv", "--report")
    page = Path(f"out/SIM/{DAY}/report.html").read_text().partition("<h2>Settings")[0]
    assert "rade" not in re.sub("<img[^>]*>", "", page) + shown.out + shown.err
    day = alone(None, out="out")  # the stored quotes serve, without the file
    assert_true(day, MARKET.truth(), ["quoted_spread", "quoted_depth"])
    assert (day.summary["effective_spread"], day.summary["midpoint_volatility"]) == (
        None,
        day.volatility,
    )
    assert day.liquidity.select((BID + ASK) / 2).to_series().to_numpy() == pytest.approx(
        day.table("clean")["price"].to_numpy()
    )
    for figure in day.plot("prices", "hill_plot"):
        assert not any("rade" in part.get_text() for part in figure.findobj(Text))


@pytest.mark.parametrize("seed", range(8))
def test_the_midpoints_volatility_is_never_0_for_a_day_that_moved(seed):
    """Most of a thin stock's quotes change only a size."""
    rng, quotes = np.random.default_rng(seed), MARKET.quotes.select(**PLAIN)
    steps = np.zeros(len(quotes))
    for start in rng.choice(len(quotes), seed):
        steps[start : start + rng.integers(1, 5)] = 0.05
    steps[0] = 0.05 * (seed == 0)
    quotes = quotes.with_columns(bid=49.9 + steps, ask=50.1 + steps, bid_size=NUMBER + 1)
    day = beside(quotes, MARKET.trades.with_columns(price=49.9 + 0.2 * (NUMBER % 2)))
    volatility = day.summary["midpoint_volatility"]
    if seed:
        assert volatility > 0.1 and f"midpoint_volatility is {volatility:.1f}%" in str(day.warnings)
    else:
        assert volatility is None or volatility > 0.1

"""Any history, the same results: what is stored equals a fresh run's, or is marked out of date.

hfvol learns of an edit only when it reads the day, so the fresh run is of the rows last read. After
a kill those may be the old rows or the new.
"""

import itertools
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import polars as pl
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

import hfvol
from hfvol.pipeline.stages import STAGE_OF, STAGES

from histories import (
    ANALYSES,
    DAYS,
    EDITIONS,
    SETTINGS,
    analyse,
    command,
    fresh_analysis,
    fresh_run,
    killed_at,
    put_file,
    put_other_files,
    quotes_text,
    summary_in,
    trades_text,
)

# A value other than the default.
CHANGES = {
    "clean.drop_conditions": "I",
    "scale.half_life": 30,
    "jumps.level": 0.4,
    "spot.lag": 45,
    "headline.lag": 60,
    "classical.prices": ("trades", "huber"),
}
# How many earlier days each choice of stages reads, unless a setting makes it take the filters.
DEPTHS = {None: 3, "headline": 0, "jumps": 0, "classical": 0, "quotes": 0, "noise": 1, "spot": 3}
SOME_DAY = st.sampled_from(DAYS)


def changes_in(summary):
    stored = {name: summary["settings"][name] for name in CHANGES}
    return tuple(
        (name, value)
        for name, value in CHANGES.items()
        if stored[name] == (list(value) if isinstance(value, tuple) else value)
    )


def results_of(summary, stages):
    keys = [key for name in stages for key in STAGES[name].summary_keys]
    keys += ["overnight_return"] * ("scale" in stages) + ["history"] * ("spot" in stages)
    return {key: summary.get(key) for key in keys} | {
        name + " fingerprint and remarks": (
            summary["fingerprints"].get(name),
            [
                text
                for text in summary["remarks_by_stage"].get(name, [])
                if text in summary["kinds"]
            ],
        )
        for name in stages
    }


class AnyHistory(RuleBasedStateMachine):
    @initialize(first=st.sampled_from([None, "first"]), with_quotes=st.booleans())
    def start(self, first, with_quotes):
        self.folder = Path(tempfile.mkdtemp(dir="."))
        self.out, self.changes, self.panel_changes = self.folder / "out", {}, {}
        self.saved = {}  # for each table of many days: its analysis, and the settings
        put_other_files(self.folder / "trades")
        self.trades, self.quotes = {}, {}  # the editions in the files
        self.trades_read = {day: {None} for day in DAYS}  # those that may have been read last
        self.quotes_read = {day: {None} for day in DAYS}
        for day in DAYS:
            self.edit_trades(day, first if day == DAYS[1] else "first")
            self.edit_quotes(day, "first")
        for day in DAYS[2:]:
            self.run(day, None, with_quotes, prune=False, force=False)

    def teardown(self):
        with suppress(AttributeError):
            shutil.rmtree(self.folder)

    @rule(day=SOME_DAY, edition=st.sampled_from(EDITIONS))
    def edit_trades(self, day, edition):
        self.trades[day] = edition
        put_file(self.folder / "trades", day, edition, trades_text)

    @rule(day=SOME_DAY, edition=st.sampled_from([None, *EDITIONS[:2]]))
    def edit_quotes(self, day, edition):
        self.quotes[day] = edition
        put_file(self.folder / "quotes", day, edition, quotes_text)

    @rule(name=st.sampled_from(list(CHANGES)))
    def change_a_setting(self, name):
        if self.changes.pop(name, None) is None:
            self.changes[name] = CHANGES[name]

    @rule(
        day=SOME_DAY,
        name=st.sampled_from(["summary.json", "", "../../.hfvol", *STAGE_OF]),
    )
    def delete(self, day, name):
        path = self.out / "SIM" / str(day) / (f"{name}.parquet" if name in STAGE_OF else name)
        shutil.rmtree(path.resolve()) if path.is_dir() else path.unlink(missing_ok=True)

    CALL = {  # noqa: RUF012
        "day": SOME_DAY,
        "only": st.sampled_from(list(DEPTHS)),
        "with_quotes": st.booleans(),
        "prune": st.booleans(),
    }

    @rule(**CALL, force=st.sampled_from([False, False, True]))
    def run(self, day, only, with_quotes, prune, force):
        if not self.trades[day]:
            return
        with_quotes |= only == "quotes"
        before = summary_in(self.out, day)
        result = self.call(day, only, with_quotes, prune, force)
        self.note_reading(day, only, with_quotes, is_sure=True)
        summary, stages = result.summary, list(result.summary["fingerprints"])
        assert summary == summary_in(self.out, day)
        is_stranded = "old_quotes" in summary["kinds"].values()
        assert summary["out_of_date"] == is_stranded
        # What was asked for has the settings of this call.
        fresh, _ = fresh_run(self.editions(day), self.quotes[day], self.sorted_changes())
        asked = [name for name in STAGES if name not in ("quotes", "liquidity")]
        asked = ["headline", only] if only and only != "quotes" else ["headline"] if only else asked
        assert results_of(summary, asked) == results_of(fresh, asked)
        if with_quotes and not is_stranded:
            assert ("quotes" in stages) == bool(self.quotes[day])
        lost = set(before["fingerprints"] if before else ()) - set(stages)
        if lost - set(summary["stages_left_out"]):
            assert with_quotes and not self.quotes[day] and lost >= {"quotes"}

    @rule(**CALL, write=st.integers(0, 24))
    def run_and_kill(self, day, only, with_quotes, prune, write):
        if self.trades[day]:
            with_quotes |= only == "quotes"
            with killed_at(write):
                self.call(day, only, with_quotes, prune, force=False)
            self.note_reading(day, only, with_quotes, is_sure=False)

    @rule(
        day=SOME_DAY, edition=st.sampled_from(EDITIONS), only=CALL["only"], write=st.integers(0, 9)
    )
    def correct_kill_and_run_again(self, day, edition, only, write):
        self.edit_trades(day, edition)
        self.run_and_kill(day, only, with_quotes=False, prune=False, write=write)
        self.stored_results_are_fresh_or_marked()
        self.run(day, only, with_quotes=False, prune=False, force=False)

    @rule(day=SOME_DAY, name=st.sampled_from(["clean", "median", "scale", "jumps", "classical"]))
    def run_one_stage(self, day, name):
        data = ["--data", self.folder / "trades"] * (name == "clean")
        code = self.command(name, "--day", day, "--ticker=SIM", *data)
        assert code in (0, 1)
        if name == "clean" and self.trades[day]:
            assert code == 0
            self.trades_read[day] = {self.trades[day]}

    @rule(only=st.sampled_from(["headline", "jumps", "noise"]), prune=st.booleans())
    def batch(self, only, prune):
        options = ["--from", DAYS[0], "--to", DAYS[-1], "--data", self.folder / "trades"]
        options += ["--set=output.keep=daily"] * prune
        assert self.command("batch", "--ticker=SIM", "--only", only, *options) == 0
        self.trades_read = {day: {edition} for day, edition in self.trades.items()}
        for day in filter(self.trades.get, DAYS):
            fresh, _ = fresh_run(self.editions(day), None, self.sorted_changes())
            assert results_of(summary_in(self.out, day), [only]) == results_of(fresh, [only])

    @rule(name=st.sampled_from(list(ANALYSES)))
    def analyse(self, name):
        before, changes = {day: summary_in(self.out, day) for day in DAYS}, self.sorted_changes()
        path = analyse(name, self.folder / "trades", self.out, changes)
        assert pl.read_parquet(path).equals(fresh_analysis(name, self.editions(DAYS[-1]), changes))
        for day in DAYS[1:] if name == "events" else DAYS:
            self.trades_read[day] = {self.trades[day]}
        if name != "forecast":  # that is the user's own file
            self.saved[path] = name, changes
        for day, old in before.items():
            if old and changes_in(old) != changes:  # it may be marked, but not replaced
                assert summary_in(self.out, day)["fingerprints"] == old["fingerprints"]

    @rule(day=SOME_DAY, edition=st.sampled_from(EDITIONS), name=st.sampled_from(list(ANALYSES)))
    def correct_and_analyse(self, day, edition, name):
        self.edit_trades(day, edition)
        self.analyse(name)

    @rule()
    def make_the_panel(self):
        if self.command("panel", "--ticker=SIM", "--from", DAYS[0]) == 0:
            stored = {day: summary_in(self.out, day) for day in DAYS}
            self.panel_changes = {day: changes_in(found) for day, found in stored.items() if found}
            uncached = self.folder / "uncached"
            shutil.copytree(self.out, uncached, ignore=shutil.ignore_patterns(".hfvol"))
            command("panel", "--ticker=SIM", "--from", DAYS[0], "--out", uncached)
            tables = [pl.read_parquet(out / "panel.parquet") for out in (self.out, uncached)]
            shutil.rmtree(uncached)
            assert tables[0].equals(tables[1])

    @invariant()
    def tables_of_many_days_are_fresh_or_marked(self):
        possible = [sorted(self.trades_read[day], key=str) for day in DAYS]
        possible[0] = [edition or "first" for edition in possible[0]]  # no event reads that day
        for path, (name, changes) in self.saved.items():
            if "out_of_date" not in (found := pl.read_parquet(path)).columns:
                fresh = (
                    fresh_analysis(name, read, changes) for read in itertools.product(*possible)
                )
                assert any(map(found.equals, fresh)), path

    @invariant()
    def stored_results_are_fresh_or_marked(self):
        for day in DAYS:
            summary = summary_in(self.out, day)
            if summary and not summary["out_of_date"]:
                stages = list(summary["fingerprints"])
                found = results_of(summary, stages)
                runs = list(self.fresh_runs(day, changes_in(summary)))
                assert found in [results_of(fresh, stages) for fresh, _ in runs], day
                tables = next(each for fresh, each in runs if results_of(fresh, stages) == found)
                for path in (self.out / "SIM" / str(day)).glob("*.parquet"):
                    if STAGE_OF[path.stem].name in stages:
                        assert pl.read_parquet(path).equals(tables[path.stem]), path

    @invariant()
    def the_panel_is_fresh_or_marked(self):
        if not (self.out / "panel.parquet").exists():
            return
        for row in pl.read_parquet(self.out / "panel.parquet").filter(out_of_date=False).to_dicts():
            runs = [
                fresh for fresh, _ in self.fresh_runs(row["day"], self.panel_changes[row["day"]])
            ]
            for key in ("volatility", "overnight_return", "outlier_share", "effective_spread"):
                assert row.get(key) in [None, *(fresh.get(key) for fresh in runs)], key

    def command(self, *arguments):
        return command(*arguments, "--out", self.out, changes=self.sorted_changes())[0]

    def call(self, day, only, with_quotes, prune, force):
        return hfvol.run(
            day,
            "SIM",
            data=self.folder / "trades",
            quotes=self.folder / "quotes" if with_quotes else None,
            out=self.out,
            settings=SETTINGS | self.changes | {"output.keep": "daily" if prune else "all"},
            only=only,
            force=force,
        )

    def note_reading(self, day, only, with_quotes, *, is_sure):
        takes_filters = "headline.lag" in self.changes or (
            only == "classical" and "classical.prices" in self.changes
        )
        last = DAYS.index(day)
        for each in DAYS[max(0, last - max(DEPTHS[only], takes_filters)) : last + 1]:
            earlier = set() if is_sure else self.trades_read[each]
            self.trades_read[each] = earlier | {self.trades[each]}
        if with_quotes and self.quotes[day]:
            self.quotes_read[day] = (set() if is_sure else self.quotes_read[day]) | {
                self.quotes[day]
            }

    def editions(self, day):
        return tuple(self.trades[each] for each in DAYS if each <= day)

    def sorted_changes(self):
        return tuple((name, value) for name, value in CHANGES.items() if name in self.changes)

    def fresh_runs(self, day, changes):
        possible = [sorted(self.trades_read[each], key=str) for each in DAYS if each <= day]
        for trades in itertools.product(*possible):
            for quotes in sorted(self.quotes_read[day], key=str) if trades[-1] else ():
                yield fresh_run(trades, quotes, changes)


def explore(examples, steps):
    options = settings(
        max_examples=examples,
        stateful_step_count=steps,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],  # shrinking a failure would take an hour
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(AnyHistory, settings=options)


QUICK_RUN = {"only": "headline", "with_quotes": False, "prune": False, "force": False}
FULL_RUN = QUICK_RUN | {"only": None}
# Random histories that are this short seldom correct a day under a stored result.
HISTORIES = {
    "a correction under later days": [
        ("make_the_panel",),
        ("edit_trades", DAYS[2], "another tape"),
        ("run", DAYS[2], *QUICK_RUN.values()),
        ("make_the_panel",),
        ("run", DAYS[3], *FULL_RUN.values()),
        ("edit_trades", DAYS[1], "same size"),
        ("run", DAYS[3], *FULL_RUN.values()),
        ("make_the_panel",),
    ],
    "a day that arrives under every analysis": [
        *(("analyse", name) for name in ANALYSES),
        ("make_the_panel",),
        ("edit_trades", DAYS[1], "first"),
        ("run_one_stage", DAYS[1], "clean"),
        ("batch", "jumps", True),
        ("make_the_panel",),
    ],
    "corrections that only an analysis reads": [
        ("analyse", "prices"),
        ("make_the_panel",),
        ("correct_and_analyse", DAYS[3], "same size", "events"),
        ("delete", DAYS[3], "../../.hfvol"),
        ("correct_and_analyse", DAYS[3], "another tape", "covariance"),
        ("correct_kill_and_run_again", DAYS[3], "first", "headline", 1),
    ],
    "a day that goes and comes back the same": [
        ("edit_trades", DAYS[3], None),
        ("delete", DAYS[3], ""),
        ("analyse", "prices"),
        ("edit_trades", DAYS[3], "first"),
        ("run_one_stage", DAYS[3], "clean"),
    ],
    "one stage under other settings": [
        ("change_a_setting", "clean.drop_conditions"),
        ("run_one_stage", DAYS[3], "clean"),
    ],
    "analyses under other settings": [
        ("change_a_setting", "clean.drop_conditions"),
        ("batch", "headline", False),
        ("make_the_panel",),
        ("change_a_setting", "clean.drop_conditions"),
        ("analyse", "forecast"),
        ("correct_and_analyse", DAYS[2], "another tape", "prices"),
        ("batch", "jumps", False),
    ],
}


@pytest.mark.parametrize("steps", HISTORIES.values(), ids=HISTORIES)
def test_the_histories_that_matter_most(steps):
    history = AnyHistory()
    history.start(first=None, with_quotes=False)
    for name, *arguments in steps:
        getattr(history, name)(*arguments)
        history.stored_results_are_fresh_or_marked()
        history.the_panel_is_fresh_or_marked()
        history.tables_of_many_days_are_fresh_or_marked()


@pytest.mark.slow
def test_some_short_histories():
    explore(examples=3, steps=10)


@pytest.mark.slow
def test_many_long_histories():
    explore(examples=40, steps=25)

# make demo                                  set up, and run a simulated day
# make run TICKER=ETR DAY=2019-05-08 DATA=trades.csv.gz
# make clean, median, ... TICKER=.. DAY=..   one stage; `clean` cleans trades and deletes nothing
# make batch TICKERS=A,B FROM=.. TO=.. DATA=..   then `make panel`
# make test, lint, bench

PYTHON = python3
VENV = .venv
BIN = $(VENV)/bin

TICKER = NVDA
DAY = 2024-10-16
TICKERS = $(TICKER)
FROM = $(DAY)
TO = $(DAY)
OUT = out
DATA =
CONFIG =
# More options for hfvol, such as ARGS="--set huber.half_life=6".
ARGS =
# Or filters, importing, batch.
BENCH = speed

# The shell reads these from the environment, so no value is ever taken for shell code.
export TICKER DAY TICKERS FROM TO OUT DATA CONFIG
COMMON = --out "$$OUT" $(if $(DATA),--data "$$DATA") $(if $(CONFIG),--config "$$CONFIG") $(ARGS)
STAGES = clean median scale huber correction signature spot direction classical noise

.PHONY: demo run report batch panel paper $(STAGES) test lint bench

demo: $(VENV)/installed
	$(BIN)/hfvol run --day 2024-10-16 --ticker NVDA --out "$$OUT"

run report $(STAGES): $(VENV)/installed
	$(BIN)/hfvol $@ --day "$$DAY" --ticker "$$TICKER" $(COMMON)

batch: $(VENV)/installed
	$(BIN)/hfvol batch --tickers "$$TICKERS" --from "$$FROM" --to "$$TO" $(COMMON)

panel: $(VENV)/installed
	$(BIN)/hfvol panel --out "$$OUT" --csv "$$OUT/panel.csv"

# The paper's 55 tickers and 12 days. Its history needs the data from 10 September 2024 on.
paper: $(VENV)/installed
	$(BIN)/hfvol report --tickers-file configs/paper_tickers.txt --from 2024-10-01 --to 2024-10-16 \
		--config paper --published --save csv $(COMMON)

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/installed-dev
	$(BIN)/python benchmarks/$(BENCH).py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[dev]'
	touch $(VENV)/installed $@

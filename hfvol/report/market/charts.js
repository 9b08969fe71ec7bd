// The market page's charts. The numbers come rounded, so a chart and a table show the same one.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const [BLUE, ORANGE, RED] = ["#0072B2", "#E69F00", "#D55E00"];
const COLOURS = [BLUE, ORANGE, "#009E73", "#CC79A7", RED, "#56B4E9", "#000", "#999", "#882255"];
const SPREADS = { quoted_spread: "quoted spread", effective_spread: "effective spread" };
const VOLATILITY = "volatility (% a year)";
const FEW_DAYS = 30; // are drawn as points, each with its date
const FEWEST_FOR_A_LINE = 5; // days
const DAYS = data.market.day;

const decimals = (count) => (value) => (value === null ? "–" : value.toFixed(count));
const percent = decimals(1);
const range = (low, high) => (low === null ? "–" : `${percent(low)} to ${percent(high)}`);
const jumpShare = (share, hasJumps) => (hasJumps && !share ? "under 0.1" : percent(share));
// plotly reads some HTML in its labels.
const asText = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

// A ticker's columns on every day of the panel, with null where it has no result.
function onAllDays(days) {
  const rows = new Map(days.day.map((place, row) => [place, row]));
  const spread = (values) => DAYS.map((_, place) => values[rows.get(place)] ?? null);
  return Object.fromEntries(Object.entries(days).map(([name, values]) => [name, spread(values)]));
}

// Each trace has `say`, its words for a day. One more trace shows them all, because plotly would
// give a trace that lacks the day its neighbour's value.
function draw(id, traces, title) {
  byId(id).hidden = traces.length === 0;
  if (traces.length === 0) return;
  const words = DAYS.map((_, day) => traces.map(({ say }) => say(day)).filter(Boolean));
  const hover = {
    x: DAYS,
    y: DAYS.map(() => 0),
    customdata: words.map((lines) => lines.join("<br>") || "no result"),
    hovertemplate: "%{customdata}<extra></extra>",
    mode: "markers",
    marker: { color: "rgba(0, 0, 0, 0)" },
    showlegend: false,
  };
  const xaxis = { type: DAYS.length <= FEW_DAYS ? "category" : "date", hoverformat: "%Y-%m-%d" };
  plot(id, [...traces.map((trace) => ({ ...trace, hoverinfo: "skip" })), hover], {
    xaxis: { ...xaxis, categoryarray: DAYS, automargin: true },
    yaxis: { title: { text: title }, rangemode: "tozero", fixedrange: true },
  });
}

function plot(id, traces, layout) {
  const common = {
    margin: { l: 60, r: 15, t: 30, b: 45 },
    font: { family: "system-ui, sans-serif", size: 13 },
    hovermode: "x unified",
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  };
  Plotly.newPlot(id, traces, { ...common, ...layout }, { displayModeBar: false, responsive: true });
}

function line(y, name, colour, show = percent) {
  // A day between two gaps has no line to show it.
  const isAlone = (day) => (y[day - 1] ?? y[day + 1] ?? null) === null;
  const size = y.map((_, day) => (y.length <= FEW_DAYS || isAlone(day) ? 6 : 0));
  const style = { line: { color: colour, width: 1.6 }, marker: { size, opacity: 1 } };
  const say = (day) => y[day] !== null && `${name}: ${show(y[day])}`;
  return { x: DAYS, y, name, say, mode: "lines+markers", ...style };
}

// A closed shape for each run of days without a gap.
function band(low, high, name, opacity) {
  const [x, y] = [[], []];
  let run = [];
  for (let day = 0; day <= DAYS.length; day++) {
    if ((low[day] ?? null) !== null) run.push(day);
    else if (run.length) {
      const back = [...run].reverse();
      x.push(...[...run, ...back].map((place) => DAYS[place]), null);
      y.push(...run.map((place) => high[place]), ...back.map((place) => low[place]), null);
      run = [];
    }
  }
  const colour = `rgba(0, 114, 178, ${opacity})`;
  const style = { fill: "toself", fillcolor: colour, line: { color: colour, width: 1 } };
  const say = (day) => low[day] !== null && `${name}: ${range(low[day], high[day])}`;
  return { x, y, name, say, mode: "lines", ...style };
}

// Draws the spreads under the chart called `name`, and lets the two zoom together.
function drawSpreads(name, columns, prefix = "") {
  const known = data.spreads.filter((key) => columns[key].some((value) => value !== null));
  const lines = known.map((key, place) =>
    line(columns[key], prefix + SPREADS[key], COLOURS[place], decimals(2)),
  );
  draw(`${name}-spreads`, lines, "basis points");
  const charts = [byId(`${name}-chart`), byId(`${name}-spreads`)].filter(({ hidden }) => !hidden);
  const byDay = charts.filter((chart) => chart.data[0].type !== "histogram");
  for (const chart of byDay) {
    chart.on("plotly_relayout", () => {
      const { range: days, autorange } = chart.layout.xaxis;
      const view = autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...days] };
      for (const other of byDay) if (other !== chart) Plotly.update(other, {}, view);
    });
  }
  byId(`${name}-zoom`).lastElementChild.onclick = () =>
    charts.forEach((chart) => Plotly.relayout(chart, { "xaxis.autorange": true }));
}

function drawMarket() {
  const { q10, q25, q50, q75, q90 } = data.market;
  const count = data.tickers.ticker.length;
  let caption = "Each ticker's volatility.";
  if (count < data.fewest_for_bands && !byId("detail-limit")) {
    const lines = data.series.map(({ ticker, days }, place) =>
      line(onAllDays(days).volatility, asText(ticker), COLOURS[place]),
    );
    draw("market-chart", lines, VOLATILITY);
  } else if (DAYS.length < FEWEST_FOR_A_LINE) {
    drawCrossSections();
    caption = "How the tickers' volatilities are spread on each day.";
  } else {
    const bands = [
      band(q10, q90, "80% of the tickers", 0.12),
      band(q25, q75, "half of the tickers", 0.25),
    ];
    draw("market-chart", [...bands, line(q50, "median", BLUE)], VOLATILITY);
    caption = "Each day's median volatility over the tickers, and their range.";
  }
  byId("market-caption").textContent = caption;
  drawSpreads("market", data.market, count === 1 ? "" : "median ");
}

// A few days make no line, so each is shown as a histogram over the tickers.
function drawCrossSections() {
  const columns = data.series.map(({ days }) => onAllDays(days).volatility);
  const traces = DAYS.map((day, place) => ({
    type: "histogram",
    name: `${day}, median ${percent(data.market.q50[place])}`,
    x: columns.map((values) => values[place]),
    marker: { color: COLOURS[place] },
  }));
  const [xaxis, yaxis] = [VOLATILITY, "tickers"].map((text) => ({ title: { text } }));
  plot("market-chart", traces, { xaxis, yaxis: { ...yaxis, fixedrange: true }, hovermode: "closest" });
}

function drawTicker(series) {
  byId("ticker-zoom").hidden = !series;
  if (!series) return ["ticker-chart", "ticker-spreads"].forEach((id) => draw(id, []));
  const days = onAllDays(series.days);
  const jumps = {
    x: DAYS,
    y: days.volatility.map((value, day) => (days.has_jumps[day] ? value : null)),
    name: "jumps",
    say: (day) => days.has_jumps[day] && `jumps: ${jumpShare(days.jumps[day], 1)}% of the variance`,
    mode: "markers",
    marker: { color: RED, symbol: "diamond", size: 7 },
  };
  const interval = band(days.low, days.high, "95% interval", 0.2);
  draw("ticker-chart", [interval, line(days.volatility, "volatility", BLUE), jumps], VOLATILITY);
  drawSpreads("ticker", days);
}

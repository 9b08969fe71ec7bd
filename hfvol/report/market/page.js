// The market page's tables of tickers and days. The address holds the view, so that Back restores it.
// A user's text goes only into textContent.

const seriesOf = new Map(data.series.map((series) => [series.ticker, series]));
const MOST_ROWS = 1000; // of tickers at once; the search finds the others
const [HAS_NOTHING, HAS_REPORT] = [0, 2];
const view = new URLSearchParams(); // ticker, search, and each table's order
let chosen = null;

function rowsOf(columns) {
  const names = Object.keys(columns);
  return columns[names[0]].map((_, place) =>
    Object.fromEntries(names.map((name) => [name, columns[name][place]])),
  );
}

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function keepInAddress(name, value) {
  if (value) view.set(name, value);
  else view.delete(name);
  history.replaceState(null, "", `#${view}`);
}

// A column has the `key` that it is sorted by, a `title`, and `show`, which gives text or a node.
// In the address, "-median" is that key's descending order.
function sortableTable(id, columns, decorate) {
  const table = byId(id);
  const headings = table.tHead.insertRow();
  let rows = [];

  function fill(newRows = rows) {
    rows = newRows;
    const order = view.get(id) ?? "";
    const [key, sign] = order.startsWith("-") ? [order.slice(1), -1] : [order, 1];
    const sorted = [...rows].sort(({ [key]: first }, { [key]: second }) =>
      first === null || second === null
        ? (first === null) - (second === null)
        : sign * ((first > second) - (first < second)),
    );
    const body = document.createElement("tbody");
    for (const row of id === "tickers" ? sorted.slice(0, MOST_ROWS) : sorted) {
      const tableRow = body.insertRow();
      for (const column of columns) {
        const cell = tableRow.insertCell();
        cell.append(column.show(row[column.key], row));
        cell.className = column.className ?? "number";
      }
      decorate(tableRow, row);
    }
    table.tBodies[0].replaceWith(body);
    table.parentElement.scrollTop = 0;
    columns.forEach((column, place) => {
      const direction = sign > 0 ? "ascending" : "descending";
      headings.cells[place].ariaSort = column.key === key ? direction : null;
    });
  }

  for (const { key, title, className } of columns) {
    const heading = element("th", "", { className: className ?? "number" });
    heading.append(element("button", title));
    heading.addEventListener("click", () => {
      const [first, second] = className ? [key, `-${key}`] : [`-${key}`, key];
      keepInAddress(id, view.get(id) === first ? second : first);
      fill();
    });
    headings.append(heading);
  }
  return fill;
}

const spreadColumns = data.spreads.map((key) => ({
  key,
  title: `${SPREADS[key]} (bp)`,
  show: decimals(2),
}));
const linkTo = (name) => element("a", name, { href: `#ticker=${encodeURIComponent(name)}` });
const tickers = rowsOf(data.tickers);

const fillTickers = sortableTable(
  "tickers",
  [
    { key: "ticker", title: "ticker", className: "text", show: linkTo },
    { key: "days", title: "days", show: decimals(0) },
    { key: "median", title: "median volatility (%)", show: percent },
    { key: "latest", title: "latest volatility (%)", show: percent },
    { key: "highest", title: "highest volatility (%)", show: percent },
    { key: "jump_days", title: "days with jumps", show: decimals(0) },
    ...spreadColumns.map((column) => ({ ...column, title: `median ${column.title}` })),
    { key: "doubts", title: "days to doubt", show: decimals(0) },
  ],
  (tableRow, row) => tableRow.classList.toggle("chosen", row.ticker === chosen),
);

function reportOf(has, row) {
  const series = seriesOf.get(chosen);
  if (has === HAS_REPORT) {
    return element("a", "report", { href: `${series.folder}/${row.date}/report.html` });
  }
  const day = `--day ${row.date} --config ${series.path}/${row.date}/summary.json`;
  const raw = has === HAS_NOTHING ? " --data PATH" : "";
  const command = element("code", `${series.command} ${day}${raw}`, { hidden: true });
  const button = element("button", "Copy command");
  button.addEventListener("click", () => {
    command.hidden = false;
    getSelection().selectAllChildren(command);
    // Unlike navigator.clipboard, this needs no permission in a page that is a file.
    button.textContent = document.execCommand("copy") ? "Copied" : "Copy this:";
  });
  const both = new DocumentFragment();
  both.append(button, command);
  return both;
}

const fillDays = sortableTable(
  "days",
  [
    { key: "date", title: "day", className: "text", show: String },
    { key: "volatility", title: "volatility (%)", show: percent },
    { key: "low", title: "95% interval", show: (low, row) => range(low, row.high) },
    { key: "jumps", title: "jumps (% of variance)", show: (share, row) => jumpShare(share, row.has_jumps) },
    ...spreadColumns,
    { key: "warnings", title: "warnings", className: "words", show: String },
    { key: "has", title: "report", className: "text", show: reportOf },
  ],
  (tableRow, row) => tableRow.classList.toggle("doubted", row.doubted === 1),
);

function search() {
  const wanted = byId("search").value.trim().toUpperCase();
  const found = tickers.filter((row) => row.ticker.toUpperCase().includes(wanted));
  const shown = found.length > MOST_ROWS ? `, of which the first ${MOST_ROWS} are listed` : "";
  byId("matches").textContent = `${found.length} of ${tickers.length}${shown}. Enter opens the first.`;
  fillTickers(found);
}

const named = (text) => tickers.find((row) => row.ticker.toUpperCase() === text.trim().toUpperCase());

function choose(written) {
  chosen = named(written)?.ticker;
  const series = seriesOf.get(chosen);
  const lack = chosen ? `${chosen} has no days in this part of the panel` : `The panel has no ${written}`;
  byId("ticker-name").textContent = series ? chosen : lack;
  for (const row of byId("tickers").tBodies[0].rows) {
    row.classList.toggle("chosen", row.cells[0].textContent === chosen);
  }
  drawTicker(series);
  const inWords = (row) => ({ ...row, date: DAYS[row.day], warnings: data.kinds[row.kinds] });
  const rows = series ? rowsOf(series.days).map(inWords).reverse() : [];
  byId("day-count").textContent = `The table has ${rows.length} of the panel's ${DAYS.length} days.`;
  fillDays(rows);
}

function showChosen() {
  byId("ticker-name").focus({ preventScroll: true });
  byId("ticker-name").scrollIntoView();
}

function goTo(ticker) {
  view.set("ticker", ticker);
  history.pushState(null, "", `#${view}`);
  choose(ticker);
  showChosen();
}

const scrolling = [document.scrollingElement, ...["tickers", "days"].map((id) => byId(id).parentElement)];

function followAddress() {
  if (chosen !== null && byId(location.hash.slice(1))) return; // a link to a section keeps the view
  const address = new URLSearchParams(location.hash.slice(1));
  for (const name of ["ticker", "search", "tickers", "days"]) {
    if (address.get(name)) view.set(name, address.get(name));
    else view.delete(name);
  }
  byId("search").value = view.get("search") ?? "";
  search();
  choose(view.get("ticker") ?? data.series[0].ticker);
  if (view.has("ticker")) showChosen();
  history.state?.forEach((top, place) => (scrolling[place].scrollTop = top));
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a") ?? event.target.closest("#tickers tbody tr")?.querySelector("a");
  if (!link || event.ctrlKey || event.metaKey) return;
  const isToTicker = link.hash.startsWith("#ticker=");
  if (!link.hash) view.set("ticker", chosen); // it leads to that ticker's report
  const places = scrolling.map((box) => box.scrollTop);
  if (isToTicker || !link.hash) history.replaceState(places, "", `#${view}`);
  if (!isToTicker) return;
  event.preventDefault();
  goTo(link.textContent);
});
byId("search").addEventListener("input", () => {
  keepInAddress("search", byId("search").value);
  search();
});
byId("search").addEventListener("keydown", ({ key, target: { value } }) => {
  const first = byId("tickers").querySelector("tbody a")?.textContent;
  if (key === "Enter") goTo(named(value)?.ticker ?? first ?? value);
});
byId("more-doubts").hidden = byId("doubtful").tBodies[0].rows.length <= 10;
byId("doubtful").classList.add("short");
byId("more-doubts").addEventListener("click", ({ target }) => {
  byId("doubtful").classList.remove("short");
  byId("doubtful").tBodies[0].rows[10].querySelector("a").focus();
  target.hidden = true;
});
window.addEventListener("popstate", followAddress);
drawMarket();
followAddress();

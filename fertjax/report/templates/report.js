"use strict";
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });
// So that "cote" finds Côte d'Ivoire.
const folded = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

function sortKey(cell) {
  if ("n" in cell.dataset) return cell.dataset.n === "" ? null : Number(cell.dataset.n);
  return cell.textContent === "\u2013" ? null : cell.textContent;
}

function sortBy(table, header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = table.tBodies[0];
  const keyed = Array.from(body.rows, (row) => [sortKey(row.cells[header.cellIndex]), row]);
  keyed.sort(([a], [b]) => {
    // Missing values go last in either direction.
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" ? (a > b) - (a < b) : collator.compare(a, b));
  });
  body.replaceChildren(...keyed.map(([, row]) => row));
}

function makeSearchable(rows, partsOf, noun, search) {
  const texts = rows.map((row) => folded(Array.from(partsOf(row), (part) => part.textContent).join(" ")));
  const [input, count] = search.children;
  const filter = () => {
    const words = folded(input.value).split(/\s+/);
    rows.forEach((row, i) => (row.hidden = !words.every((word) => texts[i].includes(word))));
    const shown = rows.filter((row) => !row.hidden).length;
    count.value = (shown < rows.length ? `${shown} of ` : "") + `${rows.length} ${noun}`;
  };
  input.addEventListener("input", filter);
  filter();
  search.hidden = false;
}

for (const block of document.querySelectorAll(".table")) {
  const table = block.querySelector("table");
  for (const header of table.tHead.rows[0].cells) header.addEventListener("click", () => sortBy(table, header));
  const search = block.querySelector(".search");
  if (search) makeSearchable(Array.from(table.tBodies[0].rows), (row) => row.cells, "rows", search);
}

for (const search of document.querySelectorAll(".gallery .search")) {
  const charts = Array.from(search.parentElement.querySelectorAll("figure"));
  makeSearchable(charts, (chart) => chart.querySelectorAll("figcaption"), "charts", search);
}

for (const block of document.querySelectorAll(".stories")) {
  const [picker, ...stories] = block.children;
  const menu = picker.querySelector("select");
  for (const story of stories) menu.add(new Option(story.firstElementChild.textContent));
  const show = () => stories.forEach((story, i) => (story.hidden = !(story.open = i === menu.selectedIndex)));
  menu.addEventListener("change", show);
  show();
  // A few are all printed; of many, only the chosen one.
  addEventListener("beforeprint", () => stories.length > 6 || stories.forEach((story) => (story.hidden = false)));
  addEventListener("afterprint", () => setTimeout(show));
  picker.hidden = false;
}

let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = document.querySelectorAll("details:not([open], [hidden], .likewise)");
  unfolded.forEach((details) => (details.open = true));
});
addEventListener("afterprint", () => unfolded.forEach((details) => (details.open = false)));

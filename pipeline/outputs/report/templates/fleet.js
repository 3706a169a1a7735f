// Sorts and filters the fleet's valves. The page reads without it.
const filters = document.querySelector(".filters");
const [search, group, reset] = filters?.querySelectorAll("input, select, button") ?? [];
const lists = [...document.querySelectorAll(".valves")].map(box => ({
  box,
  table: box.querySelector("table"),
  fold: box.querySelector("details"),
  valves: [...box.querySelectorAll("tbody")].map(body => ({ body, home: body.parentNode })),
}));
const collator = new Intl.Collator("en", { numeric: true });
let order = null;

const plain = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

function matches(element) {
  const isInGroup = group.selectedIndex === 0 || element.dataset.group === group.value;
  return isInGroup && plain(element.dataset.name).includes(plain(search.value));
}

// A valve without a figure comes last in both directions.
function compare(one, other) {
  const sign = order.direction === "ascending" ? 1 : -1;
  if (order.column === 0) return sign * collator.compare(one.body.dataset.name, other.body.dataset.name);
  const [a, b] = [one, other].map(valve => parseFloat(valve.body.rows[0].cells[order.column]?.dataset.value));
  return isNaN(a) || isNaN(b) ? isNaN(a) - isNaN(b) : sign * (a - b);
}

// While a filter or an order is chosen, the folded valves join the first table.
function show() {
  const isFiltered = group.selectedIndex > 0 || plain(search.value) !== "";
  const isJoined = isFiltered || order !== null;
  for (const { box, table, fold, valves } of lists) {
    for (const { body, home } of order ? [...valves].sort(compare) : valves) {
      body.hidden = !matches(body);
      (isJoined ? table : home).append(body);
    }
    box.hidden = valves.every(valve => valve.body.hidden);
    if (fold) fold.hidden = isJoined;
    for (const heading of table.tHead.rows[0].cells) {
      heading.setAttribute("aria-sort", heading.cellIndex === order?.column ? order.direction : "none");
    }
  }
  for (const mark of document.querySelectorAll(".map a")) mark.classList.toggle("faded", !matches(mark));
  const all = lists.flatMap(list => list.valves);
  const count = all.filter(valve => !valve.body.hidden).length;
  document.getElementById("shown").textContent = isFiltered
    ? `The filter shows ${count} of ${all.length} valves, here and on any map. The totals do not change.`
    : "";
}

for (const heading of document.querySelectorAll(".worth th:not(.bars)")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  button.addEventListener("click", () => {
    const turned = order?.direction === "ascending" ? "descending" : "ascending";
    const first = heading.dataset.first ?? "descending";
    order = { column: heading.cellIndex, direction: order?.column === heading.cellIndex ? turned : first };
    show();
  });
}
if (filters) {
  reset.addEventListener("click", () => {
    [search.value, group.selectedIndex, order] = ["", 0, null];
    show();
  });
  filters.addEventListener("input", show);
  addEventListener("pageshow", show);
  filters.hidden = false;
}

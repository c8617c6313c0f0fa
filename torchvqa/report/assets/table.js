// The table, and the limits that choose which clips stay. Users' text only ever becomes text nodes.
const data = JSON.parse(document.getElementById("rows").textContent);
const byId = (id) => document.getElementById(id);
const PAGE = 100, NEAR = 5;
const seconds = data.columns.find((column) => column.name === "seconds")?.values ?? [];
const everyRow = data.paths.map((_, row) => row);
const limits = new Map(), refused = new Set();
let order = everyRow, kept = everyRow, shown = PAGE, searchable = null;

const nameOf = (row) => data.names[row] ?? data.paths[row];
const faultsOf = (row) => data.faults[row] ?? [];
const count = (number) => number.toLocaleString("en");
const textOf = ({ values, decimals }, row) => values[row] === null ? "-" : decimals === null ? `${+values[row].toPrecision(4)}` : values[row].toFixed(decimals);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function clip(row) {
  const name = element("bdi", {}, nameOf(row)), place = data.strips[row];
  if (place === undefined) return [name];
  const strip = place === null || everyRow.length < 2 ? [] : [element("img", { className: "strip", alt: "", src: sourceOf(place) })];
  return [element("a", { href: `#video-${row}` }, name), ...strip];
}

function statusOf(row) {
  const warnings = data.warnings[row] && `${data.warnings[row]} warning${data.warnings[row] > 1 ? "s" : ""}`;
  return data.errors[row] ?? [data.findings[row], warnings].filter(Boolean).join(", ");
}

function drawRows() {
  // Clips that failed never stay, but are listed until a limit is set.
  const listed = limits.size || refused.size ? kept : order.filter(matcher());
  byId("summary").tBodies[0].replaceChildren(...listed.slice(0, shown).map((row) => element("tr", {},
    element("td", { className: "words" }, ...clip(row)),
    element("td", { className: faultsOf(row).length ? "words error" : "words" }, faultsOf(row).join(", ") || "-"),
    ...data.columns.map((column) => element("td", {}, textOf(column, row))),
    element("td", { className: row in data.errors ? "words error" : "words warning" }, statusOf(row)),
  )));
  Object.assign(byId("more"), { hidden: listed.length <= shown, textContent: `Show more of the ${count(listed.length)}` });
}

function matcher() {
  const wanted = byId("filter").value.toLowerCase();
  if (!wanted) return () => true;
  searchable ??= everyRow.map((row) => [nameOf(row), ...faultsOf(row), statusOf(row)].join(" ").toLowerCase());
  return (row) => searchable[row].includes(wanted);
}

const keeps = ({ values }, { value, isLeast }, row) => values[row] !== null && (isLeast ? values[row] >= value : values[row] <= value);
const chosen = () => data.columns[byId("column").value];

function update() {
  const column = chosen(), limit = limits.get(column), matches = matcher();
  const others = [...limits].filter(([own]) => own !== column);
  const open = order.filter((row) => !(row in data.errors) && matches(row) && !(refused.size && faultsOf(row).some((word) => refused.has(word))) && others.every(([own, its]) => keeps(own, its, row)));
  kept = limit ? open.filter((row) => keeps(column, limit, row)) : open;
  const time = (rows) => rows.reduce((sum, row) => sum + (seconds[row] ?? 0), 0);
  const whole = time(everyRow), [unit, size] = whole >= 3600 ? ["hours", 3600] : whole >= 60 ? ["minutes", 60] : ["seconds", 1];
  const lasting = whole ? `: ${(time(kept) / size).toFixed(1)} of ${(whole / size).toFixed(1)} ${unit}` : "";
  byId("staying").textContent = `${count(kept.length)} of ${count(everyRow.length)} clips stay${lasting}.`;
  byId("limits").replaceChildren(...[...limits].map(([own, { value, isLeast }]) => element("button", { title: "Remove this limit", onclick: () => { limits.delete(own); choose(); byId("column").focus(); } }, `${own.name} ${isLeast ? "≥" : "≤"} ${value} ✕`)));
  byId("near").hidden = !limit;
  if (limit) {
    const sides = [[], []], gap = (row) => Math.abs(column.values[row] - limit.value);
    for (const row of open) {
      const side = sides[+!keeps(column, limit, row)];
      if (column.values[row] === null || (side.length === NEAR && gap(row) >= gap(side[NEAR - 1]))) continue;
      side.push(row);
      side.sort((a, b) => gap(a) - gap(b)).splice(NEAR);
    }
    ["inside", "outside"].forEach((id, side) => byId(id).replaceChildren(...sides[side].map((row) => element("li", {}, `${+column.values[row].toPrecision(5)} `, ...clip(row)))));
  }
  shown = PAGE;
  drawRows();
}

function choose() {
  const column = chosen(), known = column?.values.filter((value) => value !== null) ?? [0];
  const least = known.reduce((a, b) => Math.min(a, b)), most = known.reduce((a, b) => Math.max(a, b));
  const digits = within(2 - Math.floor(Math.log10((most - least) || 1)), 0, 12), step = 10 ** -digits;
  const [min, max] = [Math.floor(least / step), Math.ceil(most / step)].map((steps) => (steps * step).toFixed(digits));
  const isLeast = limits.get(column)?.isLeast ?? column?.rises;
  byId("side").value = isLeast ? "least" : "most";
  Object.assign(byId("slider"), { min, max, step: step.toFixed(digits), value: limits.get(column)?.value ?? (isLeast ? min : max) });
  byId("limit").value = limits.get(column)?.value ?? "";
  update();
}

function setLimit({ target }) {
  if (target.id === "slider") byId("limit").value = target.value;
  else if (byId("limit").value) byId("slider").value = byId("limit").value;
  if (byId("limit").value === "") limits.delete(chosen());
  else limits.set(chosen(), { value: +byId("limit").value, isLeast: byId("side").value === "least" });
  update();
}

function save() {
  // A name that a spreadsheet would run gets ./ before it, which leaves it the same file.
  const cell = (text) => `"${text.replace(/^(?=[=+\-@\t\r\n])/, "./").replaceAll('"', '""')}"`;
  const [hasReferences, hasShots] = [data.references, data.shots].map((own) => Object.keys(own).length > 0);
  const line = (path, reference, shot) => [path, ...(hasReferences ? [reference] : []), ...(hasShots ? shot : [])].join(",") + "\r\n";
  const lines = kept.map((row) => line(cell(data.paths[row]), cell(data.references[row] ?? ""), data.shots[row] ?? ["", ""]));
  const file = new Blob([line("path", "reference", ["start", "end"]), ...lines], { type: "text/csv" });
  element("a", { href: URL.createObjectURL(file), download: "kept.csv" }).click();
}

// Padding puts 9 before 10, several times as fast as a collator does.
const byText = (text) => (sign) => {
  const keys = everyRow.map((row) => text(row).toLowerCase().replace(/\d+/g, (digits) => digits.padStart(20, "0")));
  return (a, b) => sign * ((keys[a] > keys[b]) - (keys[a] < keys[b]));
};
// A row with no value comes last in both directions.
const byValue = ({ values }) => (sign) => (a, b) => values[a] === null || values[b] === null ? (values[a] === null) - (values[b] === null) : sign * (values[a] - values[b]);
const headings = [["video", byText(nameOf), "words"], ["faults and damage", byText((row) => faultsOf(row).join()), "words"], ...data.columns.map((column) => [column.name, byValue(column), ""]), ["notes", byText(statusOf), "words"]];
byId("summary").tHead.rows[0].append(...headings.map(([title, comparer, className]) => {
  const heading = element("th", { scope: "col", className }, element("button", {}, title));
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    order = [...everyRow].sort(comparer(sign));
    update();
  });
  return heading;
}));
byId("column").append(...data.columns.map((column, index) => element("option", { value: index }, column.name)));
byId("column").addEventListener("change", choose);
for (const id of ["slider", "limit", "side"]) byId(id).addEventListener("input", setLimit);
byId("filter").addEventListener("input", update);
byId("save").addEventListener("click", save);
byId("more").addEventListener("click", () => { shown += 5 * PAGE; drawRows(); });
for (const button of document.querySelectorAll("[data-fault]")) button.addEventListener("click", () => {
  button.ariaPressed = !refused.delete(button.dataset.fault) && refused.add(button.dataset.fault).size > 0;
  update();
});
choose();

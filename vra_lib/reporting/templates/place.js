// Each sheet is [name, kind, answer, notes, [[group, verdict, source, [[value, range, over], ...]], ...]].
// `over` is null where no threshold applies.
// A number stands for a sentence in `texts`, which many places share. Text is only ever set as text.
const sheet = document.querySelector(".sheet");
const MOST_AT_FULL_SIZE = 7;

function made(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function figureCell([value, range, over]) {
  const cell = made("td", made("b", value), made("span", range));
  cell.className = over ? "number over" : "number";
  if (over === null) cell.append(made("span", "not tested here"));
  return cell;
}

function groupRow([group, verdict, , figures]) {
  const cells = figures.map(figureCell);
  if (!cells.length) cells.push(Object.assign(made("td", "No estimate"), { colSpan: 3 }));
  return made("tr", Object.assign(made("th", texts[group]), { scope: "row" }), ...cells, made("td", texts[verdict]));
}

function showSheet() {
  const key = location.hash.slice(1);
  const known = Object.hasOwn(sheets, key);
  document.getElementById("unknown").hidden = known;
  sheet.hidden = !known;
  if (!known) return;
  const [name, kind, answer, notes, groups] = sheets[key];
  document.title = `${name}: Section 203`;
  // The rest of the sheet takes about as much room as eight rows.
  sheet.style.setProperty("--on-paper", Math.min(1, (MOST_AT_FULL_SIZE + 8) / (groups.length + 8)));
  sheet.querySelector("h1").replaceChildren(name, " ", Object.assign(made("span", kind), { className: "small" }));
  sheet.querySelector(".answer").textContent = texts[answer];
  sheet.querySelector("tbody").replaceChildren(...groups.map(groupRow));
  const bySource = new Map();
  for (const [group, , source] of groups) bySource.set(source, [...(bySource.get(source) ?? []), texts[group]]);
  const lines = [...bySource].map(([source, names]) => `${names.join(", ")}: ${texts[source]}`);
  const items = [...lines, ...notes.map((note) => texts[note])].map((line) => made("li", line));
  document.getElementById("sources").replaceChildren(...items);
}

addEventListener("hashchange", showSheet);
showSheet();

// Each place is [name, kind, code, [[covered, sentence], ...], postal code]. Text is only ever set as text.
const plain = (text) => text.normalize("NFD").replace(/\p{Diacritic}|['.,]/gu, "").toLowerCase();
const keys = places.map(([name, kind, code, , postal]) => plain(`${name} ${postal} ${kind} ${code}`));
const MOST_SHOWN = 12;

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function card([name, kind, code, lines]) {
  const box = element("div", "", "match");
  box.append(element("strong", name), element("span", ` ${kind} ${code}`, "small"));
  for (const [covered, sentence] of lines) {
    box.append(element("p", sentence, covered ? "covered" : ""));
  }
  const link = Object.assign(element("a", "A sheet to print"), { href: `place.html#${kind.toLowerCase()}-${code}` });
  box.append(link);
  return box;
}

document.getElementById("query").addEventListener("input", (event) => {
  const words = plain(event.target.value).replace(/\b(parish|borough)\b/g, "").split(/\s+/).filter(Boolean);
  const found = words.length ? places.filter((_, row) => words.every((word) => keys[row].includes(word))) : [];
  const cards = found.slice(0, MOST_SHOWN).map(card);
  if (words.length && !found.length) cards.push(element("p", "No place in this run matches."));
  if (found.length > MOST_SHOWN) cards.push(element("p", `${found.length - MOST_SHOWN} more match. Keep typing.`));
  document.getElementById("matches").replaceChildren(...cards);
});

"use strict";
// The pipe schedule. Only the rows on show are in the page, which keeps it quick with 10,000 pipes.
(() => {
  const { rows, texts, first, searched, aliases, sizes_mm } = JSON.parse(document.getElementById("schedule-data").textContent);
  const [search, listed, more] = ["search", "listed", "more"].map((id) => document.getElementById(id));
  const MOST_PRINTED = 2000, MORE = 1000;
  const keys = rows.map((row, at) => [...searched.map((column) => row[column].toLowerCase()), aliases[at]]);
  const SIZE = /(\d+(?:\.\d+)?)\s*(mm\b|in(?:ch(?:es)?)?\b|")/g;
  let most = first;

  // Every word must be found in the row, and every size with a unit must be its own. A pipe whose very id was typed comes first.
  function matching() {
    const typed = search.value.trim().toLowerCase(), words = typed.replace(SIZE, " ").trim().split(/\s+/);
    const sizes = [...typed.matchAll(SIZE)].map(([, figure, unit]) => Number(figure) * (unit === "mm" ? 1 : 25.4));
    const hasSizes = (at) => sizes.every((size) => sizes_mm[at].some((own) => Math.abs(own - size) < 1));
    const hasWords = (at) => words.every((word) => keys[at].some((key) => key.includes(word)));
    const found = [...rows.keys()].filter((at) => keys[at][0] === typed || (hasSizes(at) && hasWords(at)));
    return found.sort((a, b) => (keys[b][0] === typed) - (keys[a][0] === typed)).map((at) => rows[at]);
  }

  function show(limit = most) {
    const found = matching(), body = document.createElement("tbody"), count = (number) => number.toLocaleString("en-US");
    for (const row of found.slice(0, limit)) {
      const line = body.insertRow();
      row.forEach((text, column) => Object.assign(line.insertCell(), { textContent: text, className: texts.includes(column) ? "text" : "" }));
    }
    document.querySelector("#schedule tbody").replaceWith(body);
    const which = search.value.trim() ? ` that match "${search.value.trim()}", out of ${count(rows.length)}` : "";
    more.hidden = found.length <= limit;
    listed.textContent = `${more.hidden ? "" : `The first ${count(limit)} of `}${count(found.length)} pipe${found.length === 1 ? "" : "s"}${which}.`;
  }

  search.oninput = () => show(most = first);
  more.onclick = () => show(most += MORE);
  window.addEventListener("beforeprint", () => show(Math.max(most, MOST_PRINTED)));
  window.addEventListener("afterprint", () => show());
  show();
})();

// A table that updates in place, with a filter.

import { copy, fromTemplate, make, setText, spellTime } from "./dom.js";

export function makeTable() {
  const element = fromTemplate("table");
  const [search, head, body] = ["input", "thead tr", "tbody"].map((part) => element.querySelector(part));

  function filter() {
    const wanted = search.value.trim().toLowerCase();
    for (const row of body.rows) row.hidden = !row.textContent.toLowerCase().includes(wanted);
  }

  function makeCell([, kind]) {
    const content = kind === "node" ? make("button", { type: "button", title: "Copy" }) : make("span");
    return make("td", { className: kind }, content);
  }

  function show({ columns, rows, remark }) {
    setText(element.querySelector(".caption"), remark);
    element.querySelector(".sheet").hidden = search.hidden = !rows.length;
    if (!head.cells.length) head.append(...columns.map(([name, kind]) => make("th", { className: kind }, name)));
    while (body.rows.length > rows.length) body.deleteRow(-1);
    rows.forEach(({ cells, tone }, index) => {
      const row = body.rows[index] ?? body.appendChild(make("tr", {}, ...columns.map(makeCell)));
      row.className = tone;
      cells.forEach((cell, column) => {
        setText(row.cells[column].firstChild, columns[column][1] === "time" ? spellTime(cell) : cell);
      });
    });
    filter();
  }

  search.addEventListener("input", filter);
  body.addEventListener("click", ({ target }) => target.matches("button") && copy(target.textContent));
  return { element, show };
}

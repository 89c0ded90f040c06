// The answers that the overview leads with.

import { fill, fromTemplate, make, setText } from "./dom.js";

const DAY = 86_400_000;

/** Such as "Thursday 14:00". From six days on a weekday could mean today, so the date is added. */
function spellSoon(milliseconds, now) {
  const date = milliseconds - now > 6 * DAY ? { day: "numeric", month: "short" } : {};
  const options = { weekday: "long", hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...date };
  return new Date(milliseconds).toLocaleString("en-GB", options);
}

export function makeAnswers() {
  const [list, remark] = [make("div", { className: "answers" }), make("p", { className: "caption basis" })];

  function show({ answers, cycleEnd }) {
    while (list.children.length > answers.tiles.length) list.lastChild.remove();
    answers.tiles.forEach((tile, index) => {
      const element = list.children[index] ?? list.appendChild(fromTemplate("answer"));
      const timed = (text) => (tile.time === null ? text : text.replace("{time}", spellSoon(tile.time, cycleEnd)));
      const [words, range = ""] = timed(tile.text).split(/ (?=\()/); // so that a line never breaks within the range
      fill(element, { ...tile, words, range, detail: timed(tile.detail) }, ["label", "words", "range", "detail", "flag"]);
      element.dataset.tone = tile.tone;
    });
    setText(remark, answers.remark);
  }

  return { element: make("div", {}, list, remark), show };
}

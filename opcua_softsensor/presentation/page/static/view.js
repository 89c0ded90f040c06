// The cards and tables of one view. Only the plots that are on screen are fetched and drawn.

import { makeAnswers } from "./answers.js";
import { byId, copy, fill, fromTemplate, make, setText, showReading } from "./dom.js";
import { makeEntry } from "./entry.js";
import { Refusal, ask, linkTo } from "./service.js";
import { makeTable } from "./table.js";

const PATIENCE = 30_000;

export class View {
  #cards = new Map();
  #tables = new Map();
  #panels = []; // what shows a part of the reactor's state by itself
  #near = new Set();
  #drawn = new Map(); // for each card, what its plot shows
  #watcher;

  constructor(reactor, sections, hurry) {
    this.reactor = reactor;
    const noticed = (entries) => {
      for (const { target, isIntersecting } of entries) this.#near[isIntersecting ? "add" : "delete"](target.dataset.key);
      hurry();
    };
    this.#watcher = new IntersectionObserver(noticed, { rootMargin: "150px" });
    byId("view").replaceChildren(
      ...sections.flatMap((section) => [...(section.title ? [make("h2", {}, section.title)] : []), this.#makeSection(section)]),
    );
  }

  close() {
    this.#watcher.disconnect();
    for (const card of this.#cards.values()) Plotly.purge(card.querySelector(".plot"));
    this.#cards.clear();
    this.#tables.clear();
  }

  showValues(reactor) {
    const values = reactor.cards;
    for (const panel of this.#panels) panel.show(reactor);
    for (const [key, card] of this.#cards) {
      showReading(card, values[key]);
      fill(card, values[key], ["caption", "detail"]);
      card.querySelector(".copy").title = values[key].nodeId;
      card.querySelector(".plot").ariaLabel = `Plot of ${values[key].title}`;
    }
  }

  /** `range` is the query for a range of time; `revision` changes whenever the reactor's past does. */
  async refresh(range, revision) {
    const query = { reactor: this.reactor, ...range };
    const trouble = byId("trouble");
    try {
      for (const [name, table] of this.#tables) table.show(await ask(`table/${name}`, query, PATIENCE));
      await this.#drawPlots(query, JSON.stringify([range, revision]));
      trouble.hidden = true;
    } catch (error) {
      const unanswered = error.name === "TimeoutError" || error.name === "AbortError" || /fetch|load/i.test(error.message);
      setText(trouble, `What follows is not up to date. ${unanswered ? "The service did not answer." : error.message}`);
      trouble.hidden = false;
      if (!unanswered && !(error instanceof Refusal)) throw error;
    }
  }

  async #drawPlots(query, version) {
    const due = [...this.#cards.keys()].filter(
      (key) => this.#near.has(key) && (this.#drawn.get(key) !== version || key.startsWith("loop.")),
    );
    if (!due.length) return;
    const figures = await ask("figures", { ...query, cards: due.join() }, PATIENCE);
    for (const key of due) {
      if (!this.#cards.has(key)) return;
      await this.#draw(this.#cards.get(key), figures[key]);
      this.#drawn.set(key, version);
      await new Promise((resolve) => setTimeout(resolve)); // lets a click or a scroll through
    }
  }

  async #draw(card, figure) {
    const plot = card.querySelector(".plot");
    plot.classList.toggle("empty", !figure);
    if (!figure) {
      Plotly.purge(plot);
      return;
    }
    if (plot.matches(":active") && plot.layout) return; // someone is dragging out a range
    if (figure.unit && figure.unit !== card.querySelector(".unit").textContent) {
      figure.layout.yaxis.title = { text: figure.unit.replaceAll("<", "&lt;"), standoff: 6, font: { size: 11 } };
    }
    const isNew = !plot.layout;
    await Plots.draw(card, figure, false);
    if (isNew) plot.on?.("plotly_relayout", zoom);
  }

  #makeSection({ cards, small, table, panel }) {
    if (panel) {
      this.#panels.push(panel === "form" ? makeEntry(this.reactor) : makeAnswers());
      return this.#panels.at(-1).element;
    }
    if (table) return this.#tables.set(table, makeTable()).get(table).element;
    return make("div", { className: small ? "cards small" : "cards" }, ...cards.map((key) => this.#makeCard(key)));
  }

  #makeCard(key) {
    const card = fromTemplate("card");
    card.dataset.key = key;
    card.querySelector(".copy").addEventListener("click", ({ target }) => copy(target.title));
    this.#cards.set(key, card);
    this.#watcher.observe(card);
    return card;
  }
}

/** A range dragged out on one plot is fetched afresh, in full detail, for all of them. */
function zoom(change) {
  const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  const [start, end] = ends.map((text) => Date.parse(`${text}`.length > 10 ? `${text}`.replace(" ", "T") : `${text}T00:00`));
  if (start < end) location.hash = linkTo({ start, end });
}

// Every reactor as a tile, those that need attention first.

import { byId, fill, fromTemplate, setText, showHealth, showReading } from "./dom.js";

const tiles = new Map();
const search = byId("find-reactor");
search.addEventListener("input", filter);

function filter() {
  for (const [name, tile] of tiles) tile.hidden = !name.toLowerCase().includes(search.value.trim().toLowerCase());
}

function tileOf(name) {
  if (!tiles.has(name)) tiles.set(name, fromTemplate("tile"));
  return tiles.get(name);
}

export function showFleet({ reactors, count, troubled }) {
  setText(byId("tally"), troubled ? `${troubled} of ${count} need attention` : `All ${count} are normal`);
  const ordered = [...reactors].sort((one, other) => (one.health || 5) - (other.health || 5));
  const wanted = ordered.map((reactor) => {
    const tile = tileOf(reactor.name);
    tile.href = `#${new URLSearchParams({ reactor: reactor.name })}`;
    tile.title = reactor.message;
    fill(tile, reactor, ["name", "message"]);
    showHealth(tile.querySelector(".health"), reactor);
    showReading(tile, reactor.lead);
    return tile;
  });
  const shown = byId("tiles").children;
  if (shown.length !== wanted.length || wanted.some((tile, index) => tile !== shown[index])) {
    byId("tiles").replaceChildren(...wanted);
  }
  filter();
}

// The live page: asks for the state every second, and says so plainly when no answer comes.

import { byId, make, setText, showHealth, spellTime } from "./dom.js";
import { showFleet } from "./fleet.js";
import { Refusal, ask, choices, linkTo, repeat } from "./service.js";
import { View } from "./view.js";

const HOUR = 3_600_000;
const RANGES = { "1 h": HOUR, "8 h": 8 * HOUR, "24 h": 24 * HOUR, "7 d": 168 * HOUR, "30 d": 720 * HOUR, Batch: null };
const PATIENCE = 5000;

let shown = null; // the view on screen, with its layout and the revision of its data
let answeredAt = null;
let takesEntries = false;

function chosenRange() {
  const { range, start, end } = choices();
  if (/^\d{1,14}$/.test(start) && /^\d{1,14}$/.test(end) && Number(start) < Number(end)) {
    return { name: "Zoomed", query: { start, end } };
  }
  const name = Object.hasOwn(RANGES, range) ? range : "24 h";
  return { name, query: RANGES[name] ? { last: RANGES[name] } : {} };
}

function showLinks(nav, names, current, changesFor) {
  if (nav.textContent !== names.join("")) nav.replaceChildren(...names.map((name) => make("a", {}, name)));
  names.forEach((name, index) => {
    nav.children[index].href = linkTo(changesFor(name));
    nav.children[index].ariaCurrent = name === current ? "true" : null;
  });
}

function showHeading(reactor) {
  setText(byId("name"), reactor.name);
  showHealth(byId("health"), reactor);
  setText(byId("description"), reactor.description);
  setText(byId("age"), reactor.stale ? "Stale estimates of" : reactor.rewinding ? "Correcting the past" : "Estimates of");
  byId("facts").classList.toggle("late", reactor.stale);
  setText(byId("cycle-end"), spellTime(reactor.cycleEnd));
  setText(byId("batch-start"), spellTime(reactor.batchStart));
  setText(byId("estimator"), `${reactor.estimator}, every ${reactor.cycle}`);
  setText(byId("uncertainty"), reactor.uncertainty);
  const message = byId("message");
  setText(message, reactor.message);
  message.hidden = !reactor.message;
  message.dataset.health = reactor.health;
}

function showReactor(reactor) {
  showHeading(reactor);
  const view = reactor.views.find(({ title }) => title === choices().view) ?? reactor.views[0];
  const range = chosenRange().name;
  showLinks(byId("views"), reactor.views.map(({ title }) => title), view.title, (title) => ({ view: title }));
  const ranges = [...Object.keys(RANGES), ...(range === "Zoomed" ? [range] : [])];
  showLinks(byId("ranges"), ranges, range, (name) => (name in RANGES ? { range: name, start: undefined, end: undefined } : {}));
  byId("ranges").hidden = !view.ranged;
  const layout = JSON.stringify([reactor.name, view]);
  if (shown?.layout !== layout) {
    shown?.view.close();
    shown = { layout, view: new View(reactor.name, view.sections, () => hurryPlots()) };
    hurryPlots();
  }
  shown.revision = reactor.revision;
  shown.view.showValues(reactor);
}

function show(state) {
  const { reactor, count, troubled } = state;
  takesEntries = state.takesEntries;
  setText(byId("endpoint"), state.endpoint);
  byId("simulated").hidden = !state.simulated;
  byId("back").hidden = !reactor || count === 1;
  setText(byId("back"), `All ${count} reactors${troubled ? ` (${troubled} in need of attention)` : ""}`);
  byId("fleet").hidden = Boolean(reactor);
  byId("reactor").hidden = !reactor;
  document.title = `${reactor ? `${reactor.name}: ${reactor.healthName}` : `${count} reactors`} – Soft sensor`;
  if (reactor) return showReactor(reactor);
  shown?.view.close();
  shown = null;
  showFleet(state);
}

function showConnection(isLost, cause = "") {
  document.body.classList.toggle("disconnected", isLost);
  setText(byId("connection"), isLost ? "Not connected" : takesEntries ? "Live" : "Live, read-only");
  byId("lost").hidden = !isLost;
  if (!isLost) return;
  const since = answeredAt ? ` since ${spellTime(answeredAt)}. Nothing below is current` : "";
  setText(byId("lost"), `No connection to the service${since}. Trying again. ${cause}`);
  document.title = "Not connected – Soft sensor";
  for (const badge of document.querySelectorAll("main .health")) showHealth(badge, { health: "", healthName: "Unknown" });
}

async function poll() {
  let state;
  try {
    state = await ask("state", { reactor: choices().reactor ?? "" }, PATIENCE);
  } catch (error) {
    return showConnection(true, error instanceof Refusal ? error.message : "");
  }
  show(state);
  answeredAt = Date.now();
  showConnection(false);
}

async function refreshView() {
  if (!document.body.classList.contains("disconnected")) await shown?.view.refresh(chosenRange().query, shown.revision);
}

function hurry() {
  hurryState();
  hurryPlots();
}

const hurryPlots = repeat(refreshView, 1000);
const hurryState = repeat(poll, 1000);
addEventListener("hashchange", hurry);
document.addEventListener("visibilitychange", () => {
  // A hidden tab asks for nothing, so what it holds is old until the next answer.
  if (!document.hidden && answeredAt && Date.now() - answeredAt > PATIENCE) document.body.classList.add("disconnected");
  hurry();
});

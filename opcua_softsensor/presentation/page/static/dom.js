// Small helpers. Whatever comes from the service is only ever set as text.

export const byId = (id) => document.getElementById(id);
export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Left alone if it is the same, so that a selection survives an update. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function fill(parent, values, names) {
  for (const name of names) setText(parent.querySelector(`.${name}`), values[name]);
}

export function spellTime(milliseconds) {
  if (milliseconds === null) return "–";
  const local = milliseconds - new Date(milliseconds).getTimezoneOffset() * 60_000;
  return new Date(local).toISOString().slice(0, 19).replace("T", " ");
}

export function showHealth(element, { health, healthName }) {
  element.dataset.health = health;
  setText(element, healthName);
}

export function showReading(parent, card) {
  fill(parent, card, ["title", "flag", "value", "unit"]);
  parent.dataset.tone = card.tone;
  parent.classList.toggle("stale", Boolean(card.stale));
}

let toastTimer;

export async function copy(text) {
  let copied = true;
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // There is no clipboard object over plain HTTP, except on loopback.
    const field = document.body.appendChild(make("textarea", { value: text, className: "unseen", readOnly: true }));
    field.select();
    copied = document.execCommand("copy");
    field.remove();
  }
  const toast = byId("toast");
  toast.replaceChildren(copied ? "Copied " : "Copy this: ", make("code", {}, text));
  toast.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (toast.hidden = true), copied ? 3000 : 15_000);
}

// The form for a result or an event, and the newest entries with their buttons.

import { fill, fromTemplate, make, setText, spellTime } from "./dom.js";
import { Refusal, send } from "./service.js";

const NUMBER = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;
const THOUSANDS = /^[-+]?[1-9]\d{0,2},\d{3}$/;

export function makeEntry(reactor) {
  const element = fromTemplate("entry");
  const [form, answer, list] = ["form", ".reply", "ul"].map((part) => element.querySelector(part));
  const { kind, amount, taken, submit } = form.elements;
  let [kinds, listed] = [[], null];

  function reply(text, tone) {
    setText(answer, text);
    answer.className = `reply notice ${tone}`;
    answer.hidden = false;
  }

  async function act(request, button) {
    button.disabled = true; // a second tap must not enter it twice
    try {
      const { code, text } = await send("entries", { reactor }, request);
      reply(text, code > 0 ? "" : "fault");
      return code > 0;
    } catch (error) {
      const unknown = "The service did not answer. Look at the list below before you send it again.";
      reply(error instanceof Refusal ? error.message : unknown, "fault");
      return false;
    } finally {
      button.disabled = false;
    }
  }

  function describe() {
    const { action, unit, about } = kinds[kind.value];
    setText(element.querySelector(".amount"), `${action === "result" ? "Result" : "Amount"}${unit ? ` in ${unit}` : ""}`);
    setText(element.querySelector(".about"), about);
  }

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const [{ action, name }, typed] = [kinds[kind.value], amount.value.trim()];
    const value = Number(typed.replace(",", "."));
    if (!NUMBER.test(typed) || !Number.isFinite(value)) return reply(`“${typed}” is not a number.`, "fault");
    if (THOUSANDS.test(typed)) return reply(`“${typed}” can be read in two ways. Use a decimal point, or no comma.`, "fault");
    const time = taken.value ? new Date(taken.value).getTime() : null;
    if (await act({ action, values: { [name]: value }, taken: time }, submit)) amount.value = taken.value = "";
  });
  kind.addEventListener("change", describe);

  function makeLine(entry) {
    const line = fromTemplate("entered");
    const facts = `${spellTime(entry.taken)} · number ${entry.number} · ${entry.user}`;
    fill(line, { ...entry, facts }, ["what", "facts", "remark"]);
    line.dataset.tone = entry.remark ? "warning" : "";
    const [confirm, withdraw] = line.querySelectorAll("button");
    confirm.hidden = !entry.held;
    confirm.addEventListener("click", () => act({ action: "confirm", number: entry.number }, confirm));
    withdraw.addEventListener("click", () => {
      if (withdraw.classList.replace("quiet", "sure")) setText(withdraw, "Yes, withdraw");
      else act({ action: "withdraw", number: entry.number }, withdraw);
    });
    return line;
  }

  function show({ form: offered }) {
    if (JSON.stringify(offered.kinds) !== JSON.stringify(kinds)) {
      kinds = offered.kinds;
      const options = (wanted) => kinds.flatMap(({ action, name }, index) => (action === wanted ? [new Option(name, index)] : []));
      const groups = [["Laboratory result", options("result")], ["Event", options("event")]];
      kind.replaceChildren(...groups.filter(([, own]) => own.length).map(([label, own]) => make("optgroup", { label }, ...own)));
      describe();
    }
    if (listed !== (listed = JSON.stringify(offered.recent))) list.replaceChildren(...offered.recent.map(makeLine));
  }

  return { element, show };
}

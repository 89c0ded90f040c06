// Asking the service, and the viewer's choices, which live in the address so that they can be bookmarked.

export class Refusal extends Error {}

export async function ask(path, query, patience) {
  // Built from the origin, as an address that holds a password cannot be fetched.
  const url = new URL(`api/${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Refusal((await response.text()).slice(0, 300));
  return response.json();
}

export const choices = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function linkTo(changes) {
  const kept = Object.entries({ ...choices(), ...changes }).filter(([, value]) => value !== undefined);
  return `#${new URLSearchParams(kept)}`;
}

/** Runs `work` again and again, one at a time. Returns a function that asks for the next run at once. */
export function repeat(work, interval) {
  let [wake, hurried] = [() => {}, false];
  (async () => {
    for (;;) {
      hurried = false;
      const started = performance.now();
      if (!document.hidden) await work().catch(reportError);
      // A slow computer gets as long to rest as it worked.
      const pause = Math.min(Math.max(interval, performance.now() - started), 3 * interval);
      if (!hurried) await new Promise((resolve) => setTimeout((wake = resolve), pause));
    }
  })();
  return () => {
    hurried = true;
    wake();
  };
}

/** No page of another site can send this header: the browser would ask first, and the service never agrees. */
export async function send(path, query, content) {
  const url = new URL(`api/${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const headers = { "Content-Type": "application/json", "X-Softsensor": "entry" };
  const options = { method: "POST", headers, body: JSON.stringify(content), signal: AbortSignal.timeout(30_000) };
  const response = await fetch(url, options);
  if (!response.ok) throw new Refusal((await response.text()).slice(0, 300));
  return response.json();
}

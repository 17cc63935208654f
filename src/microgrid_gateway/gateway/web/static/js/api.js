// Requests to the gateway. One that fails throws an Error whose message is fit to show.

const PATIENCE_MS = 30_000;
let token = "";

async function request(path, options, patienceMs, unanswered) {
  let response, text;
  try {
    response = await fetch(`/hmi/${path}`, { ...options, signal: AbortSignal.timeout(patienceMs) });
    text = await response.text();
  } catch {
    throw new Error(unanswered);
  }
  if (!response.ok) throw Object.assign(new Error(text), { status: response.status });
  return JSON.parse(text);
}

/** The session's token, which every command must carry. */
export function useToken(value) {
  token = value ?? "";
}

export const get = (path, patienceMs = PATIENCE_MS) =>
  request(path, {}, patienceMs, "The gateway does not answer.");

export function post(path, body = {}) {
  const headers = { "Content-Type": "application/json", "X-HMI-Token": token };
  const unanswered = "The gateway did not answer, so this may or may not have been carried out.";
  return request(path, { method: "POST", headers, body: JSON.stringify(body) }, PATIENCE_MS, unanswered);
}

// Requests to the server. Their paths are relative, so they carry the address's token.

const PATIENCE_MS = 5000;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response;
}

export const getJson = async (path) => (await get(path)).json();
export const getBytes = async (path) => (await get(path)).arrayBuffer();

export async function post(path) {
  try {
    // Under the page's own policy, a browser may give the origin of a POST as "null".
    const options = { method: "POST", referrerPolicy: "same-origin", signal: AbortSignal.timeout(PATIENCE_MS) };
    const response = await fetch(path, options);
    return { ok: response.ok, text: await response.text() };
  } catch {
    return { ok: false, text: "The server did not answer. Check the list of runs before you try again." };
  }
}

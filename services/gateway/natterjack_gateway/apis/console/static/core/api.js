// Calls to the gateway. The session is an HttpOnly cookie, so no credential is ever held here.

/** A route's path as an address relative to the page, which a proxy may serve under a prefix. */
export const url = (path) => `.${path}`;

/** The same in full, to show in an example. */
export const fullUrl = (path) => new URL(url(path), location.href).href;

export class ApiError extends Error {
  /** `status` is 0 when no reply came. */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** The reply, once it is known to be a success. `body` is a FormData or anything that JSON can hold. */
export async function request(method, path, body, { headers = {}, signal } = {}) {
  if (body !== undefined && !(body instanceof FormData)) {
    body = JSON.stringify(body);
    headers = { "Content-Type": "application/json", ...headers };
  }
  let response;
  try {
    response = await fetch(url(path), { method, body, headers, signal });
  } catch (error) {
    throw signal?.aborted ? error : new ApiError("Natterjack is not reachable. Check that it is running.", 0);
  }
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("unauthenticated"));
  throw new ApiError(await reasonOf(response), response.status);
}

/** Each API has its own error shape. */
async function reasonOf(response) {
  const body = await response.json().catch(() => null);
  const candidates = [body?.error?.message, body?.detail, body?.message, body?.error];
  return candidates.find((text) => typeof text === "string") ?? `The server answered with status ${response.status}.`;
}

const json = (method) => async (path, body, options) => (await request(method, path, body, options)).json();

export const api = {
  get: (path, options) => json("GET")(path, undefined, options),
  post: json("POST"),
  put: json("PUT"),
  patch: json("PATCH"),
  delete: json("DELETE"),
};

export function fileForm(field, file) {
  const form = new FormData();
  form.append(field, file);
  return form;
}

/** Leaves out what is empty. */
export function withQuery(path, fields) {
  return `${path}?${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`;
}

/** A reply of JSON lines. A line that the connection cut is never given. */
export async function* jsonLines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    const lines = (rest + piece.value).split("\n");
    rest = lines.pop();
    for (const line of lines) yield JSON.parse(line);
  }
}

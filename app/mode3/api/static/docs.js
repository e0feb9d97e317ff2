// Swagger UI, arranged so that its examples run from top to bottom.

const EVENTS = "text/event-stream";
const PATIENCE_S = 3;
// The last ones take the example's vehicles away, so they come after all that need those.
const LAST = ["get_snapshot", "detach_vehicle", "reset_cell", "put_snapshot", "delete_cell"];
const FIRST = ["list_cells", "put_cell", "get_cell", "post_reports", "step_window", ...LAST];
const LAST_TAG = "saving and cleaning up";

const base = new URL(".", location.href).href;
const GUIDE = `

The examples run as given, from top to bottom: open one, then press **Try it out** and **Execute**. They make a cell
\`example\`, which [the dashboard](${base}#cell=example) shows, and delete it at the end. If the service has a token,
give it under **Authorize** first. Client generators take [openapi.json](${base}openapi.json).`;
const ON_STREAMS = `

This stream has no end, so **Execute** shows its first event and closes it. To follow it, use the curl command.`;

/** Swagger UI shows a reply only once it has ended, so this ends a stream after one event. */
async function firstEvent(url, request) {
  const reply = await fetch(url, request);
  if (!reply.ok) return reply;
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  const timer = setTimeout(() => reader.cancel(), 1000 * PATIENCE_S);
  let [text, event] = ["", null];
  while (!event) {
    const { value, done } = await reader.read();
    if (done) break;
    text += value;
    event = text.match(/id: \d+\ndata: [^\n]*\n\n/)?.[0];
  }
  clearTimeout(timer);
  reader.cancel();
  const silence = `: No event came in ${PATIENCE_S} s. Send a report, and step the cell if it is stepped.\n`;
  return new Response(`${event ?? silence}: This page closed the stream here. The curl command above follows it.`, reply);
}

const spec = await (await fetch("openapi.json")).json();
spec.info.description += GUIDE;
spec.servers = [{ url: base.slice(0, -1) }];
for (const methods of Object.values(spec.paths)) {
  // Only on this page: generated clients name their modules after the document's tags.
  for (const each of Object.values(methods)) if (LAST.includes(each.operationId)) each.tags = [LAST_TAG];
  if (methods.get?.responses[200].content[EVENTS]) methods.get.description += ON_STREAMS;
}
const rank = (entry) => FIRST.indexOf(entry.getIn(["operation", "operationId"])) + 1 || FIRST.length + 1;

SwaggerUIBundle({
  spec,
  dom_id: "#swagger-ui",
  deepLinking: true,
  showCommonExtensions: true,
  validatorUrl: null, // its default is another host
  tagsSorter: (a, b) => (a === LAST_TAG) - (b === LAST_TAG),
  operationsSorter: (a, b) => rank(a) - rank(b),
  requestInterceptor: (request) =>
    request.headers.accept === EVENTS ? Object.assign(request, { userFetch: firstEvent, curlOptions: ["-N"] }) : request,
});

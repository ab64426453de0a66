// The gateways that a guest may use: the one that served the page, and those of regional relays. The nearest comes first.

const OWN = new URL("turnwise/guest", location.href.replace(/^http/, "ws")).href;
const PINGS = 3;
/** One that takes longer to open and answer is too far to be the nearest. */
const TIMEOUT_MS = 1500;
/** The page's own gateway ends with its coordinator, so it must be this much nearer to be chosen. */
const RELAY_BONUS_MS = 5;

let order = [OWN];

/** The WebSocket to try now. */
export const gateway = () => order[0];

/** Moves on from one that has failed, and says whether that was a relay's. */
export function tryNextGateway() {
  const wasOwn = order[0] === OWN;
  order.push(order.shift());
  return !wasOwn;
}

/** Measures the round trip to each. */
export async function rankGateways(others) {
  if (!others.length) return;
  const measure = async (url) => ({ url, ms: (await roundTrip(url)) + (url === OWN ? RELAY_BONUS_MS : 0) });
  const answered = (await Promise.all([OWN, ...others].map(measure))).filter(({ url, ms }) => url === OWN || ms < Infinity);
  order = answered.sort((a, b) => a.ms - b.ms).map(({ url }) => url);
}

function roundTrip(url) {
  let [socket, least, left, sentAt] = [null, Infinity, PINGS, 0];
  const measured = new Promise((resolve) => {
    socket = new WebSocket(url);
    socket.onclose = resolve;
    socket.onopen = socket.onmessage = ({ type }) => {
      if (type === "message") least = Math.min(least, performance.now() - sentAt);
      if (left-- === 0) return resolve();
      sentAt = performance.now();
      socket.send(JSON.stringify({ type: "ping" }));
    };
    setTimeout(resolve, TIMEOUT_MS);
  });
  const finish = () => {
    socket?.close();
    return least;
  };
  return measured.then(finish, finish);
}

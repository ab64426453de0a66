// The results: for the operator, whose key follows the # in the address, or else for this browser's listener.

const operatorKey = location.hash.slice(1);
const api = operatorKey ? "api/results" : `api/${localStorage.listener}/results`;
addEventListener("hashchange", () => location.reload());

async function ask(url) {
  const response = await fetch(url, { headers: { "Turnwise-Key": operatorKey || localStorage.testKey } });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

// A plain link could not send the key.
async function link(file) {
  const content = await (await ask(`${api}/${file}`)).blob();
  return html("a", { href: URL.createObjectURL(content), download: file }, file);
}

try {
  const results = await (await ask(api)).json();
  for (const id of ["ratings", "pairs", "votes"]) show(id, table(results[id])).parentElement.hidden = false;
  show("whose", operatorKey ? "The latest votes" : "Your votes");
  if (operatorKey) show("files", await Promise.all(["votes.csv", "comparisons.csv"].map(link)));
} catch (error) {
  show("trouble", `Sorry: ${error.message}.`);
}

// One speaker's way to the others, and how each speaker sounded at each listener.

/** The sites from a listener back to the speaker. Sites that died may have kept plans that form a ring. */
function wayBack(speaker, listener) {
  const way = [listener];
  while (speaker.hops[way.at(-1)] && way.length <= speaker.hops.length) {
    way.push(speaker.hops[way.at(-1)].from);
  }
  return way.at(-1) === speaker.site ? way : [];
}

/** A tree from left to right: a column for each hop, a row for each leaf, and the unreached below it. */
function layOut(run, speaker) {
  const ways = run.sites.map((_, site) => wayBack(speaker, site));
  const places = [];
  let rows = 0;
  const place = (site) => {
    const below = ways.filter((way) => way[1] === site).map((way) => place(way[0]));
    const row = below.length ? (below[0] + below.at(-1)) / 2 : rows++;
    places[site] = { column: Math.max(ways[site].length - 1, 0), row };
    return row;
  };
  place(speaker.site);
  for (const site of run.sites.keys()) if (!places[site]) place(site);
  return { places, rows, columns: extent(places.map(({ column }) => column))[1] };
}

/** A second path runs a little to the side, clear of any that goes the other way. */
function arrow([x1, y1], [x2, y2], kind) {
  const degrees = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  const transform = `translate(${x2} ${y2}) rotate(${degrees}) translate(0 ${kind === "second" ? 5 : 0})`;
  const line = svg("line", { x1: 8 - Math.hypot(x2 - x1, y2 - y1), x2: -14 });
  return svg("g", { class: `hop ${kind}`, transform }, line, svg("path", { d: "M-8 0l-9 -4v8z" }));
}

function drawOverlay(run, speaker, view, choose) {
  const { places, rows, columns } = layOut(run, speaker);
  const height = Math.max(272, rows * 38 + 16);
  const x = scale([0, Math.max(columns, 1)], [48, byId("overlay").clientWidth - 96]);
  const y = scale([-0.5, rows - 0.5], [16, height]);
  const at = (site) => [x(places[site].column), y(places[site].row)];
  const way = wayBack(speaker, view.listener);

  const hops = speaker.hops.flatMap((hop, site) => (hop ? [{ ...hop, site }] : []));
  const arrows = hops.map(({ from, second, site }) => [
    second !== null && arrow(at(second), at(site), "second"),
    arrow(at(from), at(site), way.includes(site) ? "chosen" : ""),
  ]);
  const delays = hops.map(({ from, site, delay }) => {
    const [left, top] = at(from).map((start, axis) => start + 0.55 * (at(site)[axis] - start));
    return svg("text", { class: "middle halo", x: left, y: top }, String(delay));
  });
  const sites = run.sites.map((name, site) => {
    const [[cx, cy], relay] = [at(site), run.relays.includes(site)];
    const forwards = site === speaker.site || hops.some((hop) => hop.from === site);
    const beside = forwards
      ? { class: "name halo middle", x: cx, y: cy - 18 }
      : { class: "name halo", x: cx + 12, y: cy };
    return svg(
      "g",
      site in speaker.fates ? choice(site === view.listener, () => choose({ listener: site })) : {},
      svg("title", {}, relay ? `${name}, a relay` : name),
      svg("circle", { class: relay ? "site relay" : "site", cx, cy, r: 8, fill: colour(site) }),
      svg("text", beside, shortened(name, 12)),
    );
  });
  const seconds = hops.some((hop) => hop.second !== null) ? " Second paths are dashed." : "";
  show(
    "route",
    `Who forwards ${
      run.sites[speaker.site]
    } to whom in the last plan, with each link's base delay in ms.${seconds}`,
  );
  fill(byId("overlay"), { class: "scrolls" }, drawing(height, "Who forwards to whom", arrows, delays, sites));
}

function drawMos(run, view, choose) {
  const cell = (speaker, listener) => {
    const mos = speaker.mos[listener];
    if (mos === null) return html("td", {}, speaker.site !== listener && "–");
    // ITU-T G.109: from 4.03 users are satisfied, and below 3.1 nearly all are dissatisfied.
    const grade = mos >= 4.03 ? "good" : mos >= 3.1 ? "fair" : "poor";
    const chosen = speaker.site === view.speaker && listener === view.listener ? " chosen" : "";
    const click = () => choose({ speaker: speaker.site, listener });
    return html(
      "td",
      { class: grade + chosen },
      html("button", { click, disabled: !(listener in speaker.fates) }, mos.toFixed(2)),
    );
  };
  const name = (site) => html("th", { title: run.sites[site] }, run.sites[site]);
  const row = (site) => html("tr", {}, name(site), run.speakers.map((speaker) => cell(speaker, site)));
  const head = html(
    "tr",
    {},
    html("th", {}, "at ↓ from →"),
    run.speakers.map((speaker) => name(speaker.site)),
  );
  const listeners = [...run.sites.keys()].filter((site) => !run.relays.includes(site));
  show("mos", html("table", {}, html("thead", {}, head), html("tbody", {}, listeners.map(row))));
}

// The network's share of each silence at each site, with each equalizer that the call was held with.

const SHARE_ROW = 22;

function drawShares({ summaries, sections }, view, choose) {
  const isAlike = (other) => ["scenario", ...CHOICES].every((name) => name === "equalize" || other[name] === summaries[view.run][name]);
  const runs = [...summaries.keys()].filter((run) => isAlike(summaries[run]));
  const rows = sections[view.run].lanes.flatMap(({ site }) =>
    runs.map((run) => ({ site, run, shares: sections[run].lanes.find((lane) => lane.site === site)?.shares ?? [] }))
  ).filter(({ shares }) => shares.length);
  if (!rows.length) return show("shares", html("p", {}, "Nobody answered anybody."));

  const [least, most] = extent(rows.flatMap(({ shares }) => shares));
  const x = scale([Math.min(least, 0) - 10, most + 10], [190, byId("shares").clientWidth - 70]);
  let y = -SHARE_ROW;
  const row = ({ site, run, shares }, at) => {
    const opens = rows[at - 1]?.site !== site;
    y += SHARE_ROW * (opens ? 1.5 : 1);
    const mean = shares.reduce((sum, share) => sum + share) / shares.length;
    const deviation = Math.sqrt(shares.reduce((sum, share) => sum + (share - mean) ** 2, 0) / shares.length);
    // Equal silences are told apart by their heights.
    const dot = (share, number) => svg("circle", { cx: x(share), cy: y + ((number * 5) % 13) - 6, r: 2, fill: colour(site), opacity: 0.7 });
    return [
      opens && svg("text", { class: "name", x: 0, y }, shortened(sections[run].sites[site], 13)),
      svg("text", { x: 104, y, ...choice(run === view.run, () => choose({ run })) }, summaries[run].equalize),
      svg("rect", { ...stretch(x, mean - deviation, mean + deviation), y: y - 8, height: 16, rx: 3, fill: colour(site), opacity: 0.18 }),
      shares.map(dot),
      svg("text", { class: "end", x: x.to + 66, y }, `± ${Math.round(deviation)} ms`),
    ];
  };
  const drawn = rows.map(row);
  show("shares", drawing(y + 40, "The network's share of each silence", xAxis(x, 0, y + 16, (ms) => `${ms} ms`), drawn));
}

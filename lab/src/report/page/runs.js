// The runs side by side: their figures, and loss against delay.

const CHOICES = ["playout", "equalize", "planner", "repair", "rate_control", "second_path", "max_upload"];

/** A run's name among others: the choices in which they differ. */
function runName(summary, others) {
  const varied = ["scenario", ...CHOICES].filter((name) =>
    others.some((other) => other[name] !== summary[name])
  );
  return (varied.length ? varied : ["scenario"]).map((name) => summary[name]).join(", ");
}

const choice = (chosen, click) => ({ class: chosen ? "choice chosen" : "choice", click });

function drawFigures(data, view, choose) {
  const summary = data.summaries[view.run];
  const made = CHOICES.filter((name) => summary[name]).map((name) =>
    `--${name.replace("_", "-")} ${summary[name]}`
  );
  show(
    "choices",
    `Means over all listeners. The rest of this page shows ${summary.scenario} with ${made.join(" ")}.`,
  );
  const row = (run) => choice(run === view.run, () => choose({ run }));
  show("figures", table(data.table, data.summaries.length > 1 ? row : undefined));
}

function drawTradeoff({ summaries }, view, choose) {
  const runs = summaries.filter((run) =>
    run.scenario === summaries[view.run].scenario && run.delay_ms !== null
  );
  if (!runs.length) return show("tradeoff", html("p", {}, "Nobody heard anything."));
  const [least, most] = extent(runs.map((run) => run.delay_ms));
  const room = Math.max((most - least) * 0.12, 10);
  const x = scale([least - room, most + room], [48, byId("tradeoff").clientWidth - 20]);
  const worst = Math.max(extent(runs.map((run) => run.concealed_percent))[1], 1);
  const y = scale([-0.08 * worst, 1.1 * worst], [236, 8]);

  // Each label takes the first place around its point that is free. The chosen run goes first.
  runs.sort((a, b) => (b === summaries[view.run]) - (a === summaries[view.run]));
  const taken = runs.map((run) => ({
    left: x(run.delay_ms) - 4,
    right: x(run.delay_ms) + 4,
    y: y(run.concealed_percent),
  }));
  const label = (text, cx, cy) => {
    const width = 6.2 * text.length;
    const places = [0, -11, 11].flatMap((up) =>
      [cx + 8, cx - 8 - width].map((left) => ({ left, right: left + width, y: cy + up }))
    );
    const fits = (box) => box.left > x.from && box.right < x.to + 20 && box.y < y.from - 4 && box.y > 4;
    const isFree = (box) =>
      taken.every((old) => old.right < box.left || old.left > box.right || Math.abs(old.y - box.y) > 11);
    const box = places.filter(fits).find(isFree);
    if (!box) return null;
    taken.push(box);
    return svg(
      "text",
      { class: box.left < cx && "end", x: box.left < cx ? box.right : box.left, y: box.y },
      text,
    );
  };
  const points = runs.map((run) => {
    const [cx, cy, name, number] = [
      x(run.delay_ms),
      y(run.concealed_percent),
      runName(run, runs),
      summaries.indexOf(run),
    ];
    const title = svg(
      "title",
      {},
      `${name}: ${run.delay_ms.toFixed(0)} ms, ${run.concealed_percent.toFixed(2)}%`,
    );
    const attributes = choice(number === view.run, () => choose({ run: number }));
    return svg("g", attributes, title, svg("circle", { cx, cy, r: 5 }), label(shortened(name, 24), cx, cy));
  });
  const axes = [xAxis(x, y.to, y.from, String), yAxis(y, x, (percent) => `${percent}%`)];
  const unit = svg("text", { class: "middle", x: (x.from + x.to) / 2, y: 264 }, "mouth-to-ear delay, ms");
  show("tradeoff", drawing(272, "Loss against delay", axes, unit, points.reverse()));
}

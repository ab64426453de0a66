// The conversation as each site lived it, and what its loudspeaker played.

const LANE = 42;
const BAR = 18;
/** The room that a silence's number takes. */
const NUMBER = 34;

const stretch = (x, from, to) => ({ x: x(from), width: Math.max(x(to) - x(from), 1) });

/** The gap before each turn but the first. One that ends before it starts is an overlap. */
function gaps(spans) {
  let silentSince = spans[0]?.[1];
  return spans.slice(1).map(([start, end]) => {
    const from = Math.min(silentSince, end);
    silentSince = Math.max(silentSince, end);
    return [from, start];
  });
}

function silences(x, spans, top) {
  const fitBetween = gaps(spans).every(([from, to]) => x(to) - x(from) > NUMBER);
  const y = fitBetween ? top + BAR / 2 : top - 6;
  let labelled = -Infinity;
  return gaps(spans).map(([from, to]) => {
    const [middle, overlaps] = [x((from + to) / 2), to < from];
    const bar = overlaps &&
      svg("rect", { class: "overlap", ...stretch(x, to, from), y: top + BAR, height: 3 });
    if (middle - labelled < NUMBER) return bar;
    labelled = middle;
    return [
      bar,
      svg("text", { class: overlaps ? "middle overlap" : "middle", x: middle, y }, `${to - from}`),
    ];
  });
}

function drawTurns(run, view, choose) {
  const x = timeScale("turns", view);
  const lane = ({ site, turns }, row) => {
    const y = row * LANE + 16;
    const bar = ([start, end], speaker) => {
      const look = { class: speaker !== site && "heard", fill: colour(speaker), rx: 3 };
      const title = svg("title", {}, `${run.sites[speaker]}, ${start / 1000} to ${end / 1000} s`);
      return svg("rect", { ...look, ...stretch(x, start, end), y, height: BAR }, title);
    };
    const spans = turns.filter(Boolean).sort(([a], [b]) => a - b);
    return [turns.map((span, turn) => span && bar(span, run.turns[turn])), silences(x, spans, y)];
  };
  const margin = run.lanes.map(({ site }, row) => [
    svg("circle", { cx: 5, cy: row * LANE + 25, r: 4, fill: colour(site) }),
    svg(
      "text",
      { class: "name", x: 14, y: row * LANE + 25 },
      svg("title", {}, run.sites[site]),
      shortened(run.sites[site], 11),
    ),
  ]);
  const parts = { margin, content: run.lanes.map(lane), zoom: (times) => choose({ times }) };
  show("turns", overTime(x, run.lanes.length * LANE + 28, "Turns and silences at each site", parts));
}

function drawRecordings(run) {
  const play = ({ target }) => {
    for (const other of document.querySelectorAll("audio")) if (other !== target) other.pause();
  };
  const timeupdate = ({ target }) =>
    document.querySelectorAll(".zooms").forEach((plot) => {
      plot.showTime(run.sound_start + target.currentTime * 1000);
    });
  const player = ({ site, recording }) => {
    const attributes = {
      controls: "",
      src: `data:audio/ogg;base64,${recording}`,
      "aria-label": run.sites[site],
      play,
      timeupdate,
    };
    return html("figure", {}, html("figcaption", {}, run.sites[site]), html("audio", attributes));
  };
  const folder = run.folder ? `the folder ${run.folder}` : "this page's folder";
  show(
    "originals",
    `What each loudspeaker played, compressed. The WAV files in ${folder} are exact and whole.`,
  );
  show("recordings", run.lanes.filter((lane) => lane.recording).map(player));
}

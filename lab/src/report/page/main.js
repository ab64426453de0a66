// What is chosen, and drawing it all.

const data = JSON.parse(byId("data").textContent);
/** `times` is the stretch of the call that is shown. */
const view = { run: null, speaker: null, listener: null, times: null };

/** Changes the view, and keeps as much of the rest as the run allows. */
function choose(change) {
  const before = data.summaries[view.run];
  Object.assign(view, change);
  const [run, summary] = [data.sections[view.run], data.summaries[view.run]];
  if (before?.scenario !== summary.scenario) Object.assign(view, { ...worstPair(run), times: null });
  const speaker = run.speakers.find(({ site }) => site === view.speaker) ?? run.speakers[0];
  const listeners = Object.keys(speaker?.fates ?? {}).map(Number);
  if (!listeners.includes(view.listener)) view.listener = listeners[0];
  view.speaker = speaker?.site;
  const shown = { ...view, times: view.times ?? [run.sound_start, run.detail_end] };

  const offer = (id, values, name) =>
    show(id, values.map((value) => html("option", { value, selected: value === view[id] }, name(value))));
  offer("run", [...data.summaries.keys()], (number) => runName(data.summaries[number], data.summaries));
  offer("speaker", run.speakers.map(({ site }) => site), (site) => run.sites[site]);
  offer("listener", listeners, (site) => run.sites[site]);
  document.body.classList.toggle("crowded", run.sites.length > 8);
  byId("whole").hidden = !view.times;

  if (before !== summary) {
    show("omitted", omissions(run));
    drawFigures(data, shown, choose);
    drawRecordings(run);
  }
  drawTradeoff(data, shown, choose);
  drawMos(run, shown, choose);
  drawTurns(run, shown, choose);
  drawShares(data, shown, choose);
  if (speaker) {
    drawOverlay(run, speaker, shown, choose);
    drawFrames(run, speaker, shown, choose);
  }
}

/** The pair that sounded worst is the one to look at first. */
function worstPair(run) {
  const pairs = run.speakers.flatMap(({ site, mos, fates }) =>
    Object.keys(fates).map((listener) => ({
      mos: mos[listener] ?? Infinity,
      speaker: site,
      listener: +listener,
    }))
  );
  const { speaker, listener } = pairs.sort((a, b) => a.mos - b.mos)[0] ?? {};
  return { speaker, listener };
}

function omissions(run) {
  const seconds = (ms) => `${Math.round(ms / 1000)} s`;
  const [people, recorded] = [
    run.sites.length - run.relays.length,
    run.lanes.filter((lane) => lane.recording).length,
  ];
  const left = [
    run.lanes.length < people && `the detail of ${people - run.lanes.length} of the ${people} sites`,
    run.detail_end < run.end && `frames and turns after ${seconds(run.detail_end)} of ${seconds(run.end)}`,
    recorded < people && `${people - recorded} of the ${people} recordings`,
    run.sound_end < run.end && `sound after ${seconds(run.sound_end)}`,
  ].filter(Boolean);
  return left.length
    ? `Left out to keep this page small: ${left.join("; ")}. The figures cover the whole call.`
    : "";
}

for (const id of ["run", "speaker", "listener"]) {
  byId(id).onchange = ({ target }) => choose({ [id]: +target.value });
}
byId("whole").onclick = () => choose({ times: null });
addEventListener("resize", () => choose({}));
choose({ run: 0 });
// The first drawing may have brought a scroll bar, which narrows the page.
choose({});

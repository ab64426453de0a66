// The room's tables.

import { classes, html, svg } from "./dom.js";

/** The MOS at which ITU-T G.107 has users satisfied, and that under which nearly all are dissatisfied. */
const [GOOD, POOR] = [4.0, 3.1];
/** The silence that fills a bar. */
const FULL_BAR_MS = 2000;

const ms = (value) => `${value.toFixed(0)} ms`;
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
const name = (node) => html("bdi", { class: "name", title: node.name }, node.name);
const tag = (text) => html("span", { class: `tag ${text}` }, text);
const grade = (mos) => (mos >= GOOD ? "good" : mos >= POOR ? "fair" : "poor");

function table(headings, rows) {
  if (rows.length === 0) return [];
  const row = (cell) => (cells) => html("tr", {}, cells.map((content) => html(cell, {}, content)));
  return [html("thead", {}, row("th")(headings)), html("tbody", {}, rows.map(row("td")))];
}

function identity(node) {
  const light = html("span", { class: `light ${classes({ speaking: node.speaking })}`, title: node.address });
  const tags = { recording: node.recording, TCP: node.address === "0.0.0.0:0", unreachable: !node.connected };
  return [light, name(node), Object.keys(tags).filter((text) => tags[text]).map(tag)];
}

const removal = (node) =>
  html("button", { class: "danger", "data-remove": node.id, "aria-label": `Remove ${node.name}` }, "Remove");

function silences(history) {
  const bar = ({ length_ms, own }, index) => {
    const height = 2 + 20 * Math.min(Math.max(length_ms / FULL_BAR_MS, 0), 1);
    const shape = { class: classes({ own }), x: index * 9, y: 22 - height, width: 7, height, rx: 1.5 };
    return svg("rect", shape, svg("title", {}, ms(length_ms)));
  };
  return svg("svg", { class: "bars", width: 72, height: 22 }, history.map(bar));
}

export function people(room) {
  const row = (node) => {
    const waits = node.silences.filter(({ own }) => !own).map(({ length_ms }) => length_ms);
    return [identity(node), silences(node.silences), waits.length ? ms(mean(waits)) : "–", removal(node)];
  };
  return table(["Name", "Silences", "Mean wait", ""], room.participants.map(row));
}

export function relays(room) {
  return table(["Relay", "Address", ""], room.relays.map((node) => [identity(node), node.address, removal(node)]));
}

export function bans(list) {
  const row = (ban) => [
    name({ name: ban.name ?? ban.id.slice(0, 8) }),
    ban.room && name({ name: ban.room }),
    ban.at && new Date(ban.at).toLocaleString(),
    html("button", { "data-lift": ban.id }, "Let in again"),
  ];
  return table(["Name", "Room", "Removed", ""], list.map(row));
}

export function quality(room) {
  const hearing = (listener, speaker) => listener.hearings.find((each) => each.speaker === speaker.id);
  const speakers = room.participants.filter((node) => room.participants.some((other) => hearing(other, node)));
  if (speakers.length === 0) return [html("caption", {}, "Nobody has been heard lately.")];

  const cell = (heard) =>
    heard &&
    html("span", { class: `mos ${grade(heard.mos.toFixed(1))}` }, heard.mos.toFixed(1), html("small", {}, ms(heard.delay_ms)));
  const row = (listener) => [name(listener), ...speakers.map((speaker) => cell(hearing(listener, speaker)))];
  return table(["Listener", ...speakers.map(name)], room.participants.map(row));
}

export function links(room) {
  const nodes = new Map([...room.participants, ...room.relays].map((node) => [node.id, node]));
  const row = (link) => [
    name(nodes.get(link.from)),
    [name(nodes.get(link.to)), link.tunnelled && tag("tunnelled")],
    ms(link.delay_ms),
    ms(link.jitter_ms),
    `${link.loss_percent.toFixed(1)}%`,
    String(link.speakers.length),
  ];
  const order = ({ from, to }) => `${nodes.get(from).name}\n${nodes.get(to).name}`;
  const sorted = room.links.toSorted((a, b) => order(a).localeCompare(order(b)));
  return table(["From", "To", "Delay", "Jitter", "Loss", "Speakers carried"], sorted.map(row));
}

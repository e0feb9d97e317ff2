// One window as the panels need it: each vehicle with its grant, colour and tie to the selected one.

import { groupsBy, steadyExtent } from "./draw.js";

const COLOURS = 6;
const DEFAULT_PRIORITY = 5;

const packetKey = (vehicleId, { flow_id, arrival_ms }) => JSON.stringify([vehicleId, flow_id, arrival_ms]);

/** A window's answers, one for each rate or packet, with what was `asked`: the packet, or else the vehicle's report. */
export function answersOf({ vehicles, packets, result }) {
  const reports = new Map(vehicles.map((report) => [report.vehicle_id, report]));
  const due = new Map(packets.map((packet) => [packetKey(packet.vehicle_id, packet), packet]));
  const answers = result.grants.flatMap((grant) => {
    const { vehicle_id } = grant;
    if (!grant.packets) return { ...grant, asked: reports.get(vehicle_id) };
    return grant.packets.map((answer) => ({ ...answer, vehicle_id, asked: due.get(packetKey(vehicle_id, answer)) }));
  });
  // Thinning is meant, and would bury the denials that are not.
  return answers.map((answer) => (answer.reason === "congestion" ? { ...answer, status: "thinned" } : answer));
}

export function demandText({ asked: { flow_id, packet_bytes, rate_mbps, tolerance_mbps, priority } }) {
  const size = packet_bytes ? `${packet_bytes} bytes` : `${rate_mbps} ± ${tolerance_mbps} Mbps`;
  return `${flow_id ? `${flow_id}, ` : ""}${size}, priority ${priority}`;
}

export function sceneOf(view, selectedId, siteId) {
  const { cell, result, sites = [], busy = [] } = view;
  const grants = new Map(result.grants.map((grant) => [grant.vehicle_id, grant]));
  const answers = answersOf(view);
  const answersTo = new Map(groupsBy(answers, (answer) => answer.vehicle_id));
  const vehicles = view.vehicles.map((report) => vehicleOf(report, grants.get(report.vehicle_id), answersTo.get(report.vehicle_id)));

  const selected = vehicles.find((vehicle) => vehicle.id === selectedId);
  if (selected) assignRoles(vehicles, selected, Object.values(result.clusters ?? {}));
  const withId = (id) => sites.find((site) => site.site_id === id);
  const site = withId(selected?.siteId) ?? withId(siteId) ?? withId(vehicles[0]?.siteId) ?? sites[0];
  const served = site ? vehicles.filter((vehicle) => vehicle.siteId === site.site_id) : vehicles;

  const named = [...new Set(vehicles.flatMap((vehicle) => vehicle.clusters))];
  named.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const colours = new Map(named.map((name, i) => [name, `c${i % COLOURS}`]));
  const zoneOf = zones(areaOf(positionsOf(served)));
  for (const vehicle of served) {
    const { clusters, report: { position_m } } = vehicle;
    if (!clusters.length && position_m) vehicle.colour = `c${zoneOf(position_m)}`;
    else vehicle.colour = clusters.length === 1 ? colours.get(clusters[0]) : "several";
  }
  const located = vehicles.filter((vehicle) => vehicle.report.position_m);
  const area = areaOf([...positionsOf(located), ...sites.map((each) => each.position_m)]);
  const timed = vehicles.some((vehicle) => vehicle.report.flows);
  return { cell, result, vehicles, answers, timed, selected, named, colours, located, area, sites, site, served, busy };
}

function vehicleOf(report, grant, answers = []) {
  const has = (status) => answers.some((answer) => answer.status === status);
  return {
    id: report.vehicle_id,
    report,
    grant,
    answers,
    status: ["denied", "degraded", "granted"].find(has) ?? "idle",
    urgent: answers.some(({ asked }) => asked.priority < DEFAULT_PRIORITY),
    clusters: [...new Set(report.clusters)],
    siteId: report.site_id ?? grant?.site_id,
    colour: "elsewhere",
    role: "",
  };
}

const positionsOf = (vehicles) => vehicles.map((vehicle) => vehicle.report.position_m).filter(Boolean);
const areaOf = (positions) => [0, 1].map((axis) => steadyExtent(positions.map((position) => position[axis])));

/** Derived clusters are too many to colour, so the place does: six stretches of a road, or three by two blocks. */
function zones(area) {
  const spans = area.map(([low, high]) => high - low);
  const [long, short] = spans[0] >= spans[1] ? [0, 1] : [1, 0];
  const across = spans[long] > 3 * spans[short] ? 1 : 2;
  const part = (position, axis, parts) => Math.floor(((position[axis] - area[axis][0]) / spans[axis]) * parts);
  return (position) => part(position, long, COLOURS / across) * across + part(position, short, across);
}

function assignRoles(vehicles, selected, derived) {
  const named = new Map();
  for (const { id, clusters } of vehicles) {
    for (const name of clusters) named.has(name) ? named.get(name).push(id) : named.set(name, [id]);
  }
  const clusters = [...named.values(), ...derived];
  const around = (ids) => new Set(clusters.filter((members) => members.some((id) => ids.has(id))).flat());
  const near = around(new Set([selected.id]));
  const hidden = around(near);
  for (const vehicle of vehicles) {
    vehicle.role = near.has(vehicle.id) ? "type2" : hidden.has(vehicle.id) ? "type4" : "unrelated";
  }
  selected.role = "selected";
}

// One window as the panels need it: each vehicle with its grant, clusters, colour and tie to the selected one.

const COLOURS = 6;

export function sceneOf({ cell, vehicles: reports, result }, selectedId) {
  const vehicles = reports.map((report, i) => ({
    id: report.vehicle_id,
    report,
    grant: result.grants[i],
    clusters: [...new Set(report.clusters)],
    role: "",
  }));
  const byId = new Map(vehicles.map((vehicle) => [vehicle.id, vehicle]));
  const named = [...new Set(vehicles.flatMap((vehicle) => vehicle.clusters))];
  named.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const derived = Object.entries(result.clusters ?? {});
  for (const [name, ids] of derived) for (const id of ids) byId.get(id).clusters.push(name);

  const colours = new Map([...named, ...derived.map(([name]) => name)].map((name, i) => [name, `c${i % COLOURS}`]));
  for (const vehicle of vehicles) {
    // Derived clusters overlap everywhere, so there the last one, which is the vehicle's own tile, gives the colour.
    const own = vehicle.report.clusters.length ? new Set(vehicle.report.clusters) : new Set(vehicle.clusters.slice(-1));
    vehicle.colour = own.size === 1 ? colours.get([...own][0]) : "several";
  }
  const selected = byId.get(selectedId);
  if (selected) assignRoles(vehicles, selected);
  return { cell, result, vehicles, selected, named, colours };
}

function assignRoles(vehicles, selected) {
  const shares = (vehicle, clusters) => vehicle.clusters.some((name) => clusters.has(name));
  const own = new Set(selected.clusters);
  const touching = new Set(vehicles.filter((vehicle) => shares(vehicle, own)).flatMap((vehicle) => vehicle.clusters));
  for (const vehicle of vehicles) {
    vehicle.role = shares(vehicle, own) ? "type2" : shares(vehicle, touching) ? "type4" : "unrelated";
  }
  selected.role = "selected";
}
